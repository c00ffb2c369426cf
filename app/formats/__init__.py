"""File readers. Every format and layout comes out as the same visit records.

A file is opened as tables of text (`detect`), each table's columns are given their parts (`layout`), its
rows become observations (`observations`), and each subject's observations become visits (`assemble`).
"""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import PurePosixPath

from app.definition import StudyDefinition
from app.formats import limits
from app.formats.containers import archive
from app.formats.containers.jsonfile import VisitArray
from app.formats.detect import open_file
from app.formats.layouts.layout import NoVisits
from app.formats.layouts.native import read_array
from app.formats.load import Load
from app.formats.mapping.wording import days_in_name
from app.formats.table import Progress, Table, quoted, squash, word_set
from app.records import NotData, Reading, UnreadableFile

# What comes with the data in an export. Nothing in their content tells some of these from a damaged table.
_DOCUMENTS = word_set(".doc .ppt .msg .rtf .md .log .sas .sps .do .r .py .xsl .xsd .css .js .sas7bcat")


@contextmanager
def collector_paused() -> Iterator[None]:
    """Rows make no cycles, yet scanning them for some takes a third of a large file's time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@collector_paused()
def read_visits(
    files: Sequence[tuple[str, bytes]], definition: StudyDefinition, progress: Progress | None = None
) -> Reading:
    """Read (name, content) pairs as one load. Raises `UnreadableFile` rather than guess."""
    meter = _Meter(progress)
    opened = open_load(unpack_files(files), definition, meter)
    reading = opened.finish() if isinstance(opened, Load) else opened
    meter.finish()
    return reading


def open_load(
    files: Sequence[tuple[str, bytes]], definition: StudyDefinition, meter: "_Meter | None" = None
) -> Load | Reading:
    """The observations of unpacked files. An array of visits is a reading as it stands."""
    meter, load = meter or _Meter(None), Load(definition)
    total = sum(len(data) for _, data in files) or 1
    for name, data in files:
        shown = quoted(name) if len(files) > 1 else ""
        meter.begin(0.9 * len(data) / total)
        try:
            opened = open_named(name, data, definition, meter.advance, among_others=bool(shown))
            if isinstance(opened, VisitArray):
                if shown:
                    raise UnreadableFile("A JSON array of visits must be sent alone.")
                return read_array(opened, definition, meter.advance)
            for table in opened:
                load.add(table, meter.advance)
        except UnreadableFile as error:
            if shown and isinstance(error, NotData | NoVisits):
                load.pass_over(shown, error)
                continue
            if shown not in str(error):
                error.args = (f"{shown}: {error}",)
            raise
    return load


def open_named(
    name: str, data: bytes, definition: StudyDefinition, progress: Progress, among_others: bool
) -> list[Table] | VisitArray:
    path = PurePosixPath(name)
    if among_others and (path.suffix.lower() in _DOCUMENTS or squash(path.stem) == "readme"):
        raise NotData("It is a document or a program.")
    opened = open_file(data, definition, progress)
    for table in opened if isinstance(opened, list) else ():
        if among_others:
            table.title = path.stem if not table.name and not days_in_name(table.title) else table.title
            table.name = " in ".join(filter(None, (table.name, quoted(name))))
    return opened


def unpack_files(files: Sequence[tuple[str, bytes]]) -> list[tuple[str, bytes]]:
    limits.check(sum(len(data) for _, data in files), limits.MAX_FILE_BYTES, "bytes")
    unpacked: list[tuple[str, bytes]] = []
    for number, (name, data) in enumerate(files, 1):
        unpacked += archive.unpack(name or f"file {number}", data)
        limits.check(len(unpacked), limits.MAX_FILES, "files")
        size = sum(len(content) for _, content in unpacked)
        limits.check(size, limits.MAX_EXPANDED_BYTES, limits.EXPANDED)
    return unpacked


class _Meter:
    """Turns progress through each file into one fraction that never falls."""

    def __init__(self, report: Progress | None) -> None:
        self._report = report or (lambda _: None)
        self._start = self._share = self._reached = 0.0

    def begin(self, share: float) -> None:
        self._start, self._share = self._start + self._share, share

    def advance(self, fraction: float) -> None:
        self._reached = max(self._reached, self._start + self._share * min(fraction, 1.0))
        self._report(self._reached)

    def finish(self) -> None:
        self._report(1.0)
