"""Giving each of a subject's visits its time from baseline."""

from collections import Counter

from app.definition import DAYS_PER_UNIT, StudyDefinition
from app.formats.mapping.columns import Cell
from app.formats.mapping.visit_names import Schedule
from app.formats.mapping.visits import Draft
from app.records import UnreadableFile


class Timer:
    """Tries, in turn: the row's number or study day, `visits`, dates, the EDC's schedule and the name."""

    def __init__(self, definition: StudyDefinition, schedule: Schedule) -> None:
        self._unit = DAYS_PER_UNIT[definition.time_unit]
        self._source = definition.time_from
        self._wording = not definition.visits
        self._wording_first = schedule.offsets_are_order
        self.used: Counter[str] = Counter()  # the inferences made, for the reading's notes
        self.assumed_start = False  # whether the latest subject's time 0 is merely its first date

    def assign(self, drafts: list[Draft], baseline_date: Cell | None) -> None:
        self.assumed_start = False
        if self._source in ("auto", "visit"):
            for draft in drafts:
                if draft.time is None and draft.name and not draft.extra:
                    draft.time = draft.name.planned
                    self.used["planned"] += draft.time is not None
        if all(draft.time is not None for draft in drafts):
            return
        # A date column picked by its name alone yields to what the visits' names say.
        if self._source == "visit" or drafts[0].observations[0].label.layout.date_is_guess:
            self._by_schedule(drafts)
        if self._source in ("auto", "date"):
            self._by_date(drafts, baseline_date)
        if self._source == "auto":
            self._by_schedule(drafts)

    def _by_schedule(self, drafts: list[Draft]) -> None:
        for draft in drafts:
            name, layout = draft.name, draft.observations[0].label.layout
            if (
                draft.time is not None
                or draft.extra
                or layout.time is not None
                or layout.study_day is not None
            ):
                continue
            if name is None:
                once = layout.standard in ("REDCap", "ODM") and not (
                    layout.visit and layout.standard == "REDCap"
                )
                if once and draft.date is None and not any(each.date for each in draft.observations):
                    draft.time = 0.0
                    self.used["single"] += bool(draft.endpoints())
                continue
            if layout.date and not layout.date_is_guess and not layout.standard and self._source == "auto":
                continue  # In a table of dates, a missing one is a fault to report.
            options = [("offset", name.offset), ("wording", name.implied if self._wording else None)]
            for source, time in reversed(options) if self._wording_first else options:
                if time is not None:
                    draft.time = round(time, 6)
                    self.used[source] += bool(draft.endpoints())
                    break

    def _by_date(self, drafts: list[Draft], baseline_date: Cell | None) -> None:
        if not any(draft.time is None and draft.endpoints() for draft in drafts):
            return
        dates = [each.date for draft in drafts for each in draft.observations if each.date]
        for cell in (*dates, baseline_date if dates else None):
            if cell and cell.problem:
                raise UnreadableFile(cell.problem)
        dated = sorted(((d.date, d) for d in drafts if d.date is not None), key=lambda entry: entry[0])
        if not dated:
            return
        zero = baseline_date.value if baseline_date else None
        if zero is None:
            zero = self._day_zero(dated)
        # A repeat counts from the first of its series, so that it cannot come before that one's planned time.
        starts = {
            draft.name.series: date - draft.time * self._unit
            for date, draft in reversed(dated)
            if draft.name and draft.time is not None and draft.time == draft.name.planned
        }
        for date, draft in dated:
            start = starts.get(draft.name.series, zero) if draft.name else zero
            if draft.time is None and start is not None:
                draft.time = round((date - start) / self._unit, 6)
                draft.timed_by_date = True
                self.used["date"] += bool(draft.endpoints())

    def _day_zero(self, dated: list[tuple[float, Draft]]) -> float | None:
        known = [(date, draft.time) for date, draft in dated if draft.time is not None]
        if known:
            date, time = min(known, key=lambda entry: abs(entry[1]))
            return date - time * self._unit
        if dated[0][1].observations[0].label.layout.study_day is not None:
            return None  # The sponsor gave this subject no study days, as for a screening failure.
        flagged = [date for date, draft in dated if any(each.label.baseline for each in draft.observations)]
        named = [date for date, draft in dated if draft.name and draft.name.baseline]
        if flagged or named:
            return flagged[-1] if flagged else named[0]
        date, first = next(
            (entry for entry in dated if not (entry[1].name and entry[1].name.screening)), dated[-1]
        )
        name = first.name
        # A file may start after the baseline, at a visit whose name says so.
        if name and (stated := name.planned or name.implied or name.offset):
            screened = [earlier for earlier, _ in dated if earlier < date]
            return max([date - stated * self._unit, *screened])
        self.used["earliest"] += 1
        self.assumed_start = True
        return date
