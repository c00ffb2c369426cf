"""A scan as a CSV file or a workbook."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

from app.scan.choices import choices
from app.scan.report import render_report
from app.scan.results import COLUMNS, Scan, ScanError
from app.services.screening.wording import number
from app.services.spreadsheets import inert

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
WIDEST_COLUMN = 90


def writer_for(path: Path) -> Callable[[Scan], bytes]:
    writers = {".csv": as_csv, ".xlsx": as_workbook, ".html": render_report, ".htm": render_report}
    if path.suffix.lower() not in writers:
        raise ScanError(f"{path} must end in .csv, .xlsx or .html, which says what to write.")
    return writers[path.suffix.lower()]


def _rows(scan: Scan) -> list[tuple[Any, ...]]:
    def rounded(estimate: float) -> float:
        return float(f"{estimate:.6g}")

    return [
        astuple(
            replace(
                each,
                expected=None if each.expected is None else rounded(each.expected),
                error_probability=rounded(each.error_probability),
            )
        )
        for each in scan
    ]


def as_csv(scan: Scan) -> bytes:
    writer = csv.writer(text := io.StringIO())
    writer.writerow(COLUMNS)
    writer.writerows(
        [number(cell) if isinstance(cell, float) else inert(cell) for cell in row] for row in _rows(scan)
    )
    # Excel needs the mark to read other letters. Without any, it would only trouble programs.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def as_workbook(scan: Scan) -> bytes:
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.active)
    _add_sheet(book, "Suspects", COLUMNS, _rows(scan))
    for title, kind, risks in (("Sites", "site", scan.sites), ("Countries", "country", scan.countries)):
        if rows := [(r.site, r.subjects, r.visits, r.status, r.score, " ".join(r.reasons)) for r in risks]:
            _add_sheet(book, title, (kind, "subjects", "visits", "status", "score", "reasons"), rows)
    if pairs := [(*each.subjects, *each.sites, each.probability, each.reason) for each in scan.duplicates]:
        header = ("subject", "other_subject", "site", "other_site", "probability", "reason")
        _add_sheet(book, "Duplicates", header, pairs)
    sections = choices(scan.definition, scan.proposal) | {"Notes": list(scan.notes)}
    lines = [(heading, line) for heading, own in sections.items() for line in own]
    _add_sheet(book, "How it was read", ("about", "note"), [("Source", scan.source), *lines])
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def _add_sheet(book: Any, title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    from openpyxl.styles import Font

    sheet = book.create_sheet(title)
    for row in (header, *rows):
        sheet.append([_NOT_XML.sub("\ufffd", cell) if isinstance(cell, str) else cell for cell in row])
    for column in sheet.columns:
        for cell in column:
            if isinstance(cell.value, str):
                cell.data_type = "s"  # never a formula, whatever it starts with
        column[0].font = Font(bold=True)
        width = max(len(str(cell.value or "")) for cell in column) + 3
        sheet.column_dimensions[column[0].column_letter].width = min(width, WIDEST_COLUMN)
    sheet.freeze_panes, sheet.auto_filter.ref = "A2", sheet.dimensions
