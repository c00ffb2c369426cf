"""From a load's observations to its visit records, with a count or a note for all that was left out."""

import datetime
from collections import Counter

from app.definition import StudyDefinition
from app.formats.layouts.observations import Observations
from app.formats.mapping.cells import check_name
from app.formats.mapping.visit_names import Schedule, at_time, is_lettered
from app.formats.mapping.visit_times import Timer
from app.formats.mapping.visits import Draft, combine, group_visits
from app.formats.table import fold, listed, quoted
from app.records import Clearing, Reading, UnknownTimes, UnreadableFile, VisitRecord

UNTIMED = "no date or study day"
_INFERENCES = {
    "earliest": "Time counts from each subject's first dated visit, as nothing marks a baseline.",
    "offset": "Times come from the events' day offsets.",
    "wording": "Times come from the wording of the visits' names. Set `visits` to state them.",
    "single": "Rows with no event, repeat or date were taken as the baseline.",
}


class Assembler:
    def __init__(self, found: Observations, definition: StudyDefinition, reading: Reading) -> None:
        self.found, self.reading = found, reading
        self.schedule = Schedule(definition, found.event_days, found.visit_names)
        self.timer = Timer(definition, self.schedule)
        self.repeats = {each.name: each.repeats or definition.repeats for each in definition.endpoints}
        self.clear_blanks = definition.blanks == "clear"
        self.remarks: dict[str, list[str]] = {}
        self.first_untimed: UnreadableFile | None = None
        # Of the subjects with several visits, whether theirs are all at one time, and whether at one site.
        self.all_at_once: Counter[bool] = Counter()
        self.moved: Counter[bool] = Counter()

    def run(self) -> None:
        found, reading = self.found, self.reading
        for subject in list(found.by_subject):
            self._add_subject(subject)
        if self.first_untimed and not reading.visits:
            raise self.first_untimed
        self._respell_sites()
        self._note_like_subjects()
        reading.skipped = dict(Counter(reading.skipped) + found.skipped)
        reading.notes += [note for source, note in _INFERENCES.items() if self.timer.used[source]]
        reading.notes += [
            f"{remark}: {listed(dict.fromkeys(cases), 5)}." for remark, cases in self.remarks.items()
        ]

    def _respell_sites(self) -> None:
        """`York`, `YORK` and `York.` are one site, spelled as most of its visits have it."""
        usual: dict[str, str] = {}
        counts = Counter(record.site for record in self.reading.visits if record.site)
        spelled = {site: usual.setdefault(_site_key(site), site) for site, _ in counts.most_common()}
        if others := [site for site, kept in spelled.items() if site != kept]:
            self.remarks["These were taken for other spellings of a site"] = others
            for record in self.reading.visits:
                record.site = record.site and spelled[record.site]

    def _note_like_subjects(self) -> None:
        """They may be two people, so they are never merged."""
        spellings: dict[str, list[str]] = {}
        for subject in dict.fromkeys(record.subject for record in self.reading.visits):
            spellings.setdefault(subject.casefold().lstrip("0"), []).append(subject)
        if alike := [subject for each in spellings.values() if len(each) > 1 for subject in each]:
            self.remarks[
                "These subjects differ only in letter case or leading zeros, and were kept apart"
            ] = alike

    def _add_subject(self, subject: str) -> None:
        observations = self.found.by_subject.pop(subject)  # freed as the records grow
        named = dict.fromkeys(each.label.site for each in observations if each.label.site)
        sites = list({_site_key(site): site for site in named}.values())
        site = sites[0] if sites else self.found.sites.get(subject)
        drafts = group_visits(subject, observations, self.schedule, self.repeats)
        self.timer.assign(drafts, self.found.baseline_dates.get(subject))
        records = [
            record
            for name, draft in _identify(drafts)
            if (record := self._record(subject, name, draft, site)) is not None
        ]
        records.sort(key=lambda record: record.time)
        self.reading.visits += records
        times = [record.time for record in records]
        later = [each.time for each in records if "screen" not in (each.visit or "").lower()]
        if len(later) > 1:
            self.all_at_once[len(set(later)) == 1] += 1
            self.moved[len(sites) > 1] += 1
        for remark, applies in (
            ("These subjects are listed under more than one site", len(sites) > 1),
            ("These subjects have no site in the accompanying file", times and self.found.sites and not site),
            ("These subjects have two visits at one time", len(set(times)) < len(times)),
            ("These subjects have no values at or before time 0 in this file", times and times[0] > 0),
        ):
            if applies:
                self.remarks.setdefault(remark, []).append(subject)

    def _record(self, subject: str, name: str | None, draft: Draft, site: str | None) -> VisitRecord | None:
        values = combine(subject, draft, self.repeats, self.clear_blanks)
        filled = [each for each in draft.observations if each.has_value]
        is_cleared = not filled and values and (name or draft.time is not None)
        if is_cleared:
            self.reading.cleared.append(Clearing(subject, tuple(values), name, None if name else draft.time))
        for each in draft.observations if len(filled) < len(draft.observations) else ():
            if not each.inactive and all(cell.value is None for _, cell in each.values):
                reason = next((cell.left_out for _, cell in each.values if cell.left_out), None)
                if reason or not is_cleared:
                    self.found.skipped[reason or "no value"] += 1
        if not filled:
            return None
        first = filled[0]
        if draft.time is None:
            self._skip_untimed(subject, name, draft, len(filled))
            return None
        try:
            name = name and check_name(name, "visit")
        except ValueError as error:
            raise UnreadableFile(f"{first.place()}: {error}.") from None
        rows = tuple(each.row for each in filled)
        record = VisitRecord(subject, draft.time, values, first.label.site or site, name, first.place(), rows)
        record.repeats = draft.averaged or {}
        # A date is kept only where times count from it, or where it gave one.
        is_day_zero = draft.time == 0 and (self.timer.used["date"] or not first.label.layout.date_is_guess)
        if draft.date and (draft.timed_by_date or is_day_zero):
            record.date = datetime.date.fromordinal(int(draft.date)).isoformat()
        if draft.timed_by_date:
            record.timed_by = "first_date" if self.timer.assumed_start else "date"
        elif first.time and first.label.layout.time is None:
            record.timed_by = "study_day"
        return record

    def _skip_untimed(self, subject: str, name: str | None, draft: Draft, rows: int) -> None:
        """An EDC's export may hold a visit whose date is not yet entered. Elsewhere that is a fault."""
        first = draft.observations[0]
        layout = first.label.layout
        dated = layout.date and (not layout.date_is_guess or layout.instrument is not None)
        if not layout.standard or not (layout.study_day is not None or dated or self.timer.used["date"]):
            raise _untimed(subject, name, draft)
        self.first_untimed = self.first_untimed or _untimed(subject, name, draft)
        self.found.skipped[UNTIMED] += rows
        self.remarks.setdefault("These subjects have values with no date or study day", []).append(subject)


def _site_key(site: str) -> str:
    return fold(site).rstrip(".")


def _identify(drafts: list[Draft]) -> list[tuple[str | None, Draft]]:
    """Each visit's stored name, with the drafts that turn out to be one visit merged."""
    identified = []
    by_name: dict[str, Draft] = {}
    by_time: dict[float | None, Draft] = {}
    for draft in sorted(drafts, key=_merges_by_time):
        if draft.time is not None and draft.time in by_time and _merges_by_time(draft):
            host = by_time[draft.time]
            # Two instances of one form on one day stay two visits.
            same_form = host.name and draft.name and host.name.series == draft.name.series
            if not (same_form and draft.observations[0].label.instrument):
                host.absorb(draft)
                continue
        if draft.endpoints():
            by_time.setdefault(draft.time, draft)
        name = draft.name.stored if draft.name else None
        if draft.name and (draft.extra or draft.name.unscheduled) and draft.time is not None:
            name = at_time(draft.name.stored, draft.time)
        if name and by_name.setdefault(name, draft) is not draft:
            by_name[name].absorb(draft)
        else:
            identified.append((name, draft))
    return identified


def _merges_by_time(draft: Draft) -> bool:
    """Whether the name, if any, is too weak to make this a visit apart from another at the same time."""
    label = draft.observations[0].label
    return draft.name is None or label.instrument or label.layout.windowed


def _untimed(subject: str, name: str | None, draft: Draft) -> UnreadableFile:
    first = draft.observations[0]
    layout = first.label.layout
    columns = [at for at in (layout.time, layout.study_day, *layout.date) if at is not None]
    if name and layout.time is None:
        event = first.label.names[0]
        called = f"{quoted(name)} (the event {quoted(event)})" if is_lettered(event) else quoted(name)
        if column := layout.column_of_visit(event):
            cause = (
                f"nothing gives the time of the column {quoted(first.label.table.header[column])}. List "
                f"every visit in the study's `visits`, {called} too, or put the column in `ignore_columns`"
            )
        else:
            cause = (
                f"nothing gives the time of visit {called}. List every visit in the study's `visits`, name a "
                "date in `columns.date`, or leave it out with `exclude`"
            )
    else:
        column_name = f" ({first.label.table.header[columns[0]]} is empty)" if columns else ""
        cause = f"subject {quoted(subject)} has values but no time{column_name}"
    error = UnknownTimes(f"{first.place()}: {cause}.")
    if columns and not layout.date_is_guess and not layout.standard and not (first.time or first.date):
        error.remedy = {"exclude": {first.label.table.header[columns[0]]: ""}}
    return error
