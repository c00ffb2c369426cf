"""Putting one subject's stored visits to the model: each as it was entered, or all of them in hindsight."""

import logging
from dataclasses import dataclass, field, replace

from sqlalchemy import Connection

from app.definition import StudyDefinition
from app.services.context import Context
from app.services.screening.judge import Judge, wrong_total
from app.services.screening.judgement import BASELINE, Case
from app.services.screening.verdicts import Found
from app.services.studies.series import (
    Series,
    baseline_visits,
    follow_ups,
    recorded,
    series_of,
    served_scales,
    usable,
)
from app.services.studies.timetable import Span, Timetable
from app.stats.model.fitted import CorruptModel, Model
from app.stats.prediction.predictive import MAX_HISTORY
from app.stats.screening.sweep import sweep
from app.store import sites
from app.store.studies import Study
from app.store.subjects import Subject, Visit

logger = logging.getLogger(__name__)


def serving_model(context: Context, study: Study) -> Model | None:
    try:
        return context.draws.get(study.id, study.model_digest) if study.model_digest else None
    except CorruptModel:
        # The visit must still be stored. Its verdict says that it was not screened.
        logger.exception("The stored model is damaged", extra={"fields": {"study": study.name}})
        return None


def is_watched(connection: Connection, study: Study, site: str | None) -> bool:
    """Whether the study screens this site at its stricter level."""
    return bool(site and study.definition.flagged_site_level and sites.is_flagged(connection, study.id, site))


def choose_level(definition: StudyDefinition, asked: float | None, watched: bool) -> tuple[float, bool]:
    """The level to screen at, and whether a flagged site lowered it."""
    level, stricter = asked or definition.level, definition.flagged_site_level
    return (stricter, True) if watched and stricter and stricter < level else (level, False)


def case_of(
    subject: Subject,
    visit: Visit,
    definition: StudyDefinition,
    level: float,
    stricter: bool,
    model: Model | None = None,
) -> Case:
    timetable = Timetable.of(definition, model)
    history = series_of(timetable.timely(subject), definition, before=visit.time).latest(MAX_HISTORY)
    return _case(visit, definition, level, stricter, history, timetable.missed_window(visit))


def _case(
    visit: Visit,
    definition: StudyDefinition,
    level: float,
    stricter: bool,
    series: Series,
    window: Span | None = None,
) -> Case:
    return Case(
        visit.name,
        visit.time,
        recorded(visit, definition),
        level,
        stricter,
        series,
        confirmed=visit.confirmed_endpoints,
        time_confirmed=visit.time_is_confirmed,
        repeats=visit.repeats,
        missed_window=window,
    )


@dataclass(slots=True)
class Examiner:
    """It reads and writes nothing. Make a new one after changing the subject, since it keeps its findings."""

    study: Study
    model: Model | None
    subject: Subject
    watched: bool
    _findings: dict[float, dict[int, Found]] = field(default_factory=dict, init=False)

    @property
    def _timetable(self) -> Timetable:
        return Timetable.of(self.study.definition, self.model)

    def on_entry(self, visit: Visit, level: float | None = None) -> Found:
        """The verdict given the baseline and the earlier visits."""
        definition = self.study.definition
        case = case_of(
            self.subject, visit, definition, *choose_level(definition, level, self.watched), self.model
        )
        return visit, case, self._judge(case).judge()

    def in_hindsight(self, level: float | None = None) -> dict[int, Found]:
        """The visits that are out given the subject's others, by number."""
        level, stricter = choose_level(self.study.definition, level, self.watched)
        if level not in self._findings:
            self._findings[level] = self._sweep(level, stricter)
        return self._findings[level]

    def breaks_a_rule(self, visit: Visit) -> bool:
        """Whether its range, its time or a declared total puts it out, which takes no prediction to see."""
        definition = self.study.definition
        return bool(
            definition.out_of_range(visit.values)
            or self._timetable.missed_window(visit)
            or wrong_total(definition, visit.values)
        )

    def narrowed(self, visit: Visit, endpoints: set[str]) -> tuple["Examiner", Visit]:
        """The same subject, as if this visit held only these endpoints."""
        if endpoints.issuperset(visit.values):
            return self, visit
        part = replace(visit, values={name: v for name, v in visit.values.items() if name in endpoints})
        visits = [part if each is visit else each for each in self.subject.visits]
        return replace(self, subject=replace(self.subject, visits=visits)), part

    def _sweep(self, level: float, stricter: bool) -> dict[int, Found]:
        model, subject, definition = self.model, self.subject, self.study.definition
        if model is None:
            return {}
        subject = self._timetable.timely(subject)
        series, later = series_of(subject, definition), follow_ups(subject, definition)
        found = {}
        for finding in sweep(model, series.course(served_scales(definition, model)), level):
            screening = finding.screening
            if finding.visit is None:
                suspect = model.scales[(screening.culprits or tuple(screening.endpoints))[0]].name
                holders = [each for each in baseline_visits(subject) if suspect in usable(each, definition)]
                visit, position, values = holders[-1], BASELINE, series.baseline
            else:
                visit, position, values = later[finding.visit][0], finding.visit, {}
            case = _case(visit, definition, level, stricter, series)
            case = replace(case, values=case.values | values, position=position)
            judgement = self._judge(case).describe(screening)
            if judgement.verdict == "out":
                found[visit.number] = (visit, case, judgement)
        return found

    def _judge(self, case: Case) -> Judge:
        return Judge(self.study.definition, self.model, self.study.model_version, case)
