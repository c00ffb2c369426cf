"""File readers. Every format and layout comes out as the same visit records.

A file is opened as tables of text (`detect`), each table's columns are given their parts (`layout`), its
rows become observations (`observations`), and each subject's observations become visits (`assemble`).
"""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from app.definition import StudyDefinition
from app.formats import limits
from app.formats.containers import archive
from app.formats.containers.jsonfile import VisitArray
from app.formats.detect import open_file
from app.formats.layouts.native import read_array
from app.formats.load import Load
from app.formats.table import Progress, quoted
from app.records import Reading, UnreadableFile


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Rows make no cycles, yet scanning them for some takes a third of a large file's time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_collector_paused()
def read_visits(
    files: Sequence[tuple[str, bytes]], definition: StudyDefinition, progress: Progress | None = None
) -> Reading:
    """Read (name, content) pairs as one load. Raises `UnreadableFile` rather than guess."""
    meter = _Meter(progress)
    unpacked = _unpack(files)
    total = sum(len(data) for _, data in unpacked) or 1
    load, reading = Load(definition), None
    for name, data in unpacked:
        shown = quoted(name) if len(unpacked) > 1 else ""
        meter.begin(0.9 * len(data) / total)
        try:
            opened = open_file(data, definition, meter.advance)
            if isinstance(opened, VisitArray):
                if shown:
                    raise UnreadableFile("A JSON array of visits must be sent alone.")
                reading = read_array(opened, definition, meter.advance)
                break
            for table in opened:
                table.name = " in ".join(filter(None, (table.name, shown)))
                load.add(table, meter.advance)
        except UnreadableFile as error:
            if shown in str(error):
                raise
            raise type(error)(f"{shown}: {error}") from error
    reading = reading or load.finish()
    meter.finish()
    return reading


def _unpack(files: Sequence[tuple[str, bytes]]) -> list[tuple[str, bytes]]:
    limits.check(sum(len(data) for _, data in files), limits.MAX_FILE_BYTES, "bytes")
    unpacked: list[tuple[str, bytes]] = []
    for number, (name, data) in enumerate(files, 1):
        unpacked += archive.unpack(name or f"file {number}", data)
        limits.check(len(unpacked), limits.MAX_FILES, "files")
        size = sum(len(content) for _, content in unpacked)
        limits.check(size, limits.MAX_EXPANDED_BYTES, "bytes after decompression")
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
