"""A study definition worked out from the files alone.

Each column, item and parameter is surveyed (`survey`) and taken or left out (`choosing`). The files are then
read by the resulting definition as a load would read them, and what that refuses is settled or raised.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from app.definition import StudyDefinition
from app.formats import collector_paused, open_load, read_visits, unpack_files
from app.formats.load import Load
from app.formats.mapping.assemble import UNTIMED
from app.formats.mapping.conflicts import RepeatReadings
from app.formats.proposal.choosing import choose
from app.formats.proposal.conversions import factor_between
from app.formats.proposal.derived import derived_endpoints
from app.formats.proposal.reporting import nothing_to_propose, report
from app.formats.proposal.results import Proposal
from app.formats.proposal.schedule import nominal_times, unit_of_names
from app.formats.proposal.settings import Settings, defined, merged
from app.formats.proposal.survey import Survey, survey_files
from app.formats.table import listed, quoted
from app.records import MixedUnits, Reading, UnknownTimes, UnreadableEndpoint, UnreadableFile

Files = Sequence[tuple[str, bytes]]


@collector_paused()
def propose(
    files: Files, settings: Mapping[str, Any] | None = None, endpoints: Collection[str] = ()
) -> tuple[Proposal, Reading]:
    """The proposal, and the files as it reads them. `settings` are parts of the definition that are given."""
    stated, unpacked = dict(settings or {}), unpack_files(files)
    settled: Settings = {}
    questions: list[str] = []
    while True:
        try:
            survey = survey_files(unpacked, merged(settled, stated))
            return _Trial(files, survey, endpoints, questions[:]).run()
        except UnreadableFile as error:
            if merged(more := merged(settled, error.remedy), stated) == merged(settled, stated):
                raise
            settled = more
            questions.append(f"{str(error).partition('. ')[0]}. So {_as_settings(error.remedy)}.")


def _as_settings(settings: Mapping[str, Any]) -> str:
    flat = {
        f"{name}.{key}".rstrip("."): each
        for name, value in settings.items()
        for key, each in (value.items() if isinstance(value, dict) else [("", value)])
    }
    shown = (
        f"`{name}` was set to {str(v).lower() if isinstance(v, bool) else quoted(v)}"
        for name, v in flat.items()
    )
    return " and ".join(shown)


class _Trial:
    """Reads the files by the definition so far, and mends it until they can be read."""

    def __init__(self, files: Files, survey: Survey, wanted: Collection[str], questions: list[str]) -> None:
        self._files, self._survey, self._questions = files, survey, questions
        self._choice, self._are_named = choose(survey, wanted), bool(wanted)
        self._settings, self._is_ordered = merged(self._defaults(), survey.settings), False
        self._first_refusal: UnreadableFile | None = None
        if guessed := survey.guessed:
            questions.append(f"No column has the usual name for it, so {_as_settings(guessed)}.")

    def _defaults(self) -> Settings:
        survey = self._survey
        unit = next(iter(survey.time_units), None)
        if not unit and survey.unitless_time and "time_unit" not in survey.settings:
            self._questions.append(
                f"Nothing states the unit of {quoted(survey.unitless_time)}, so messages call it days. "
                "If it is not, set `time_unit`."
            )
        elif not unit and not survey.is_dated:
            unit = unit_of_names(survey.visit_names)
        censored = any(option.measure.censored for option in self._choice.taken.values())
        return {"time_unit": unit or "day"} | ({"censored": "skip"} if censored else {})

    def _definition(self) -> StudyDefinition:
        if not self._choice.taken:
            raise self._first_refusal or nothing_to_propose(self._survey, self._choice)
        return defined(self._settings, self._choice.endpoints)

    def run(self) -> tuple[Proposal, Reading]:
        reading = self._read()
        names = list(self._choice.taken)
        derived = {} if self._are_named or not reading.visits else derived_endpoints(reading.visits, names)
        held = {name for visit in reading.visits for name, value in visit.values.items() if value is not None}
        unfit = (
            dict.fromkeys([name for name in names if name not in held], "no value at a known time") | derived
        )
        for name, reason in unfit.items():
            self._choice.drop(name, reason)
        reading = self._read() if unfit else reading
        for name, unit in reading.units.items():
            self._choice.taken[name].endpoint.unit = unit[:500]
        return report(self._definition(), reading, self._survey, self._choice, self._questions), reading

    def _read(self) -> Reading:
        while True:
            definition = self._definition()
            try:
                reading = read_visits(self._files, definition)
            except UnreadableEndpoint as error:
                self._mend(error)
            except UnknownTimes as error:
                if error.remedy or not self._order_visits(definition):
                    raise
            else:
                timed = sum(len(visit.rows) for visit in reading.visits)
                if reading.skipped.get(UNTIMED, 0) <= timed / 2 or not self._order_visits(definition):
                    return reading

    def _mend(self, error: UnreadableEndpoint) -> None:
        endpoint = self._choice.taken[error.endpoint].endpoint
        if isinstance(error, RepeatReadings) and not endpoint.repeats and "repeats" not in self._settings:
            endpoint.repeats = "mean"
            return
        if isinstance(error, MixedUnits) and error.units:
            kept, other = error.units
            if other not in endpoint.unit_factors and (factor := factor_between(other, kept)):
                endpoint.unit, endpoint.unit_factors = kept, endpoint.unit_factors | {other: factor}
                endpoint.min = endpoint.max = endpoint.step = None  # which unit they were in is not known
                return
        if self._are_named:
            raise error
        self._first_refusal = self._first_refusal or error
        self._choice.drop(error.endpoint, f"it cannot be read. {error}".rstrip("."))

    def _order_visits(self, definition: StudyDefinition) -> bool:
        load = None if self._is_ordered else open_load(unpack_files(self._files), definition)
        if not isinstance(load, Load):
            return False
        settings, guessed = nominal_times(load)
        if not settings["visits"]:
            return False
        self._settings, self._is_ordered = merged(settings | {"time_from": "visit"}, self._settings), True
        if guessed:
            self._questions.append(
                f"Nothing gives the times of the visits {listed(guessed)}, so their order stands in for "
                "them. Correct them in `visits`."
            )
        return True
