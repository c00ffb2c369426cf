"""Reading the tables of one load together, since one may hold the sites or schedule of another."""

from collections import Counter
from collections.abc import Mapping

from app.definition import StudyDefinition
from app.formats import limits
from app.formats.layouts.companions import read_companion
from app.formats.layouts.headers import sources
from app.formats.layouts.layout import Layout, NoVisits, find_layout
from app.formats.layouts.observations import Observations, RowReader
from app.formats.mapping.assemble import Assembler
from app.formats.table import Progress, Table, listed, quoted
from app.records import Clearing, Reading, UnreadableFile


class Load:
    def __init__(self, definition: StudyDefinition, event_days: Mapping[str, float] | None = None) -> None:
        self.definition = definition
        self.found = Observations(event_days=dict(event_days or {}))
        self.reading = Reading("", [])
        self.layouts: list[Layout] = []
        self.formats: dict[str, None] = {}
        self.refusals: list[NoVisits] = []
        self.guessed_dates: list[str] = []

    def add(self, table: Table, progress: Progress, id_field: str | None = None) -> None:
        limits.check(len(table.header), limits.MAX_COLUMNS, "columns")
        try:
            layout = find_layout(table, self.definition, id_field)
        except NoVisits as refusal:
            self.refusals.append(refusal)
            if not read_companion(table, self.definition, self.found):
                self.reading.notes.append(f"Nothing was read from {table.name}. {refusal}")
            return
        RowReader(table, layout, self.definition, self.found).read(progress)
        self.layouts.append(layout)
        self.formats[" ".join(dict.fromkeys(filter(None, (layout.standard, table.format))))] = None
        self.found.event_days |= table.event_days
        self.found.skipped.update(Counter(table.skipped))
        self.reading.notes += table.notes
        self.reading.cleared += [Clearing(subject, endpoints) for subject, endpoints in table.withdrawn]
        if layout.date_is_guess:
            self.guessed_dates += [table.header[column] for column in layout.date]

    def finish(self) -> Reading:
        found, reading = self.found, self.reading
        if not self.layouts:
            raise self.refusals[0] if self.refusals else UnreadableFile("The file is empty.")
        absent = [each for each in self.definition.endpoints if each.name not in found.endpoints]
        if found.other_codes and not found.endpoints:
            raise UnreadableFile(
                f"No row holds an endpoint: the study looks for {listed(sources(e)[0] for e in absent)} and "
                f"the file has {listed(found.other_codes, 20)}. Set each endpoint's `source`."
            )
        reading.notes += [f"The file has nothing for {quoted(sources(each)[0])}." for each in absent]
        if not found.sites and any(each.standard == "SDTM" and each.site is None for each in self.layouts):
            reading.notes.append("SDTM findings name no sites. Send the DM file with them.")
        reading.format = ", ".join(self.formats)
        assembler = Assembler(found, self.definition, reading)
        assembler.run()
        if self.guessed_dates and assembler.timer.used["date"]:
            reading.notes.append(
                f"Visit dates come from {listed(self.guessed_dates)}, or set `columns.date`."
            )
        reading.notes = list(dict.fromkeys(reading.notes))
        return reading
