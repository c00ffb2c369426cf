"""Reading the tables of one load together, since one may hold the sites or schedule of another."""

from collections import Counter
from collections.abc import Mapping

from app.definition import StudyDefinition
from app.formats import limits
from app.formats.accounts import account_for, describe
from app.formats.layouts.companions import read_companion
from app.formats.layouts.dictionaries import is_dictionary
from app.formats.layouts.headers import header_score, sources
from app.formats.layouts.layout import Layout, NoVisits, find_layout, no_parameter
from app.formats.layouts.observations import Observations, RowReader
from app.formats.mapping.assemble import Assembler
from app.formats.roles.doubts import check_guesses
from app.formats.roles.framing import own_missing_codes, reframe
from app.formats.table import Progress, Table, listed, quoted
from app.records import Clearing, Reading, TableAccount, UnknownTimes, UnreadableFile


class Load:
    def __init__(self, definition: StudyDefinition, event_days: Mapping[str, float] | None = None) -> None:
        self.definition = definition
        self.found = Observations(event_days=dict(event_days or {}))
        self.reading = Reading("", [])
        self.layouts: list[Layout] = []
        self.formats: dict[str, None] = {}
        self.refusals: list[UnreadableFile] = []
        self.guessed_dates: list[str] = []
        self.is_whole_export = True

    def add(self, table: Table, progress: Progress, id_field: str | None = None) -> None:
        """With `id_field` it is one REDCap record, which is too little to doubt a column by."""
        limits.check(len(table.header), limits.MAX_COLUMNS, "columns")
        self.is_whole_export = id_field is None
        if is_dictionary(table):
            self.pass_over(table.name, NoVisits("It is a data dictionary, with no subjects' data."))
            return
        reframe(table, header_score(self.definition))
        try:
            layout = find_layout(table, self.definition, id_field)
        except NoVisits as refusal:
            if account := read_companion(table, self.definition, self.found):
                self.refusals.append(refusal)
                self.reading.tables.append(account)
            else:
                self.pass_over(table.name, refusal, table.header)
            return
        if self.is_whole_export and layout.standard in ("", "REDCap"):
            check_guesses(table, layout, self.definition)
        codes = [*self.definition.missing_codes, *own_missing_codes(table)]
        reader = RowReader(
            table, layout, self.definition.model_copy(update={"missing_codes": codes}), self.found
        )
        reader.read(progress)
        self.layouts.append(layout)
        self.formats[" ".join(dict.fromkeys(filter(None, (layout.standard, table.format))))] = None
        self.found.event_days |= table.event_days
        self.found.skipped.update(Counter(table.skipped))
        self.reading.notes += [*table.notes, *reader.values.notes()]
        self.reading.tables.append(account_for(reader))
        self.reading.cleared += [Clearing(subject, endpoints) for subject, endpoints in table.withdrawn]
        if layout.date_is_guess:
            self.guessed_dates += [table.header[column] for column in layout.date]

    def pass_over(self, name: str, refusal: UnreadableFile, header: list[str] | None = None) -> None:
        self.refusals.append(refusal)
        self.reading.notes.append(f"Nothing was read from {name}. {refusal}")
        self.reading.tables.append(TableAccount(name, "nothing", unread=list(filter(None, header or ()))))

    def finish(self) -> Reading:
        found, reading = self.found, self.reading
        if not self.layouts:
            # The one that came nearest to holding visits.
            nearest = sorted(
                self.refusals,
                key=lambda each: ("holds an endpoint" not in str(each), "No row" not in str(each)),
            )
            raise nearest[0] if nearest else UnreadableFile("The file is empty.")
        absent = [each for each in self.definition.endpoints if each.name not in found.endpoints]
        if found.other_codes and not found.endpoints:
            raise UnreadableFile(no_parameter((sources(each)[0] for each in absent), found.other_codes))
        reading.notes += [f"The file has nothing for {quoted(sources(each)[0])}." for each in absent]
        if not found.sites and any(each.standard == "SDTM" and each.site is None for each in self.layouts):
            reading.notes.append("SDTM findings name no sites. Send the DM file with them.")
        reading.format = ", ".join(self.formats)
        reading.units = {endpoint: unit for endpoint, (unit, _) in found.units.items()}
        assembler = Assembler(found, self.definition, reading)
        assembler.run()
        if self.is_whole_export:
            self._check_assembled(assembler)
        if self.guessed_dates and assembler.timer.used["date"]:
            reading.notes.append(
                f"Visit dates come from {listed(self.guessed_dates)}, or set `columns.date`."
            )
        for account in reading.tables if self.is_whole_export else ():
            reading.notes += describe(account, self.definition, assembler.timer.used)
        reading.notes = list(dict.fromkeys(reading.notes))
        return reading

    def _check_assembled(self, assembler: Assembler) -> None:
        """What no trial looks like, unless a column that was chosen by its name is something else."""
        stated, tables = self.definition.columns, self.reading.tables
        timing = ("time", "study_day", *(["date"] if assembler.timer.used["date"] else []))
        columns = [name for each in tables for part in timing for name in each.columns.get(part, ())]
        is_guess = columns and not (stated.time or stated.study_day or stated.date)
        if is_guess and assembler.all_at_once[True] > assembler.all_at_once[False]:
            raise UnknownTimes(
                f"By {listed(dict.fromkeys(columns))}, most subjects had all of their visits at one time. "
                "Name the right column in `columns.date` or `columns.time`, or set `time_from` to `visit` "
                "and list the study's `visits`."
            )
        if not stated.site and assembler.moved[True] > max(assembler.moved[False], 1):
            columns = [name for each in tables for name in each.columns.get("site", ())]
            raise UnreadableFile(
                f"By {listed(dict.fromkeys(columns))}, most subjects are at several sites. If each site "
                "numbers its own subjects, set `subjects_per_site`. If it is not the trial's site, put it in "
                "`ignore_columns`. If they did move, name it in `columns.site`."
            )
