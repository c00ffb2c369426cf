"""The data sets of SAS, SPSS and Stata, which one library reads."""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from app.formats import limits
from app.formats.table import SAMPLE_ROWS, Row, Table, Variable, cell_text
from app.records import UnreadableFile

_READERS = {"SAS XPT": "read_xport", "SAS7BDAT": "read_sas7bdat", "SPSS": "read_sav", "Stata": "read_dta"}
_SIGNATURES = {
    "SAS7BDAT": re.compile(rb"\0{12}\xc2\xea\x81\x60"),
    "SPSS": re.compile(rb"\$FL[23]"),
    "Stata": re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0"),
}


def dataset_format(data: bytes) -> str | None:
    return next((name for name, signature in _SIGNATURES.items() if signature.match(data)), None)


class Dataset:
    def __init__(self, format: str, data: bytes, code_page: str | None) -> None:
        self._format, self._data, self._code_page = format, data, code_page
        _, self._about = self._parse(metadataonly=True)
        self.row_bytes: int = sum(self._about.variable_storage_width.values())

    def table(self, size: int | None = None) -> Table:
        """`size` is the number of rows, for a format that does not state it."""
        about = self._about
        names: list[str] = about.column_names
        size = max(about.number_rows or 0, 0) if size is None else size
        self._check_size(size)

        def read(columns: Sequence[int]) -> Iterator[Row]:
            wanted, number = [names[column] for column in columns], 0
            spellers = [self._speller(name) for name in wanted]
            # The first rows come apart, since they are often all that is wanted.
            for most in (SAMPLE_ROWS, 0 if size else limits.MAX_ROWS):
                cells, _ = self._parse(usecols=list(dict.fromkeys(wanted)), row_offset=number, row_limit=most)
                for row in zip(*(cells.get(name, ()) for name in wanted), strict=False):
                    number += 1
                    yield number, [spell(cell) for spell, cell in zip(spellers, row, strict=True)]
                if number < SAMPLE_ROWS or number == size:
                    break
            self._check_size(number)
            if number < (about.number_rows or 0):
                raise self._damaged(f"it has {number} of {about.number_rows} rows")

        table = Table(self._format, [cell_text(name) for name in names], read, size, typed=True)
        for name, label in about.column_names_to_labels.items():
            choices = about.variable_value_labels.get(name, {})
            labels = {cell_text(code): cell_text(text) for code, text in choices.items()}
            table.variables[cell_text(name)] = Variable(cell_text(label), choices=labels)
        return table

    def _check_size(self, rows: int) -> None:
        limits.check(rows, limits.MAX_ROWS, "rows")
        limits.check(rows * self.row_bytes, limits.MAX_EXPANDED_BYTES, limits.EXPANDED)

    def _speller(self, name: str) -> Callable[[Any], str]:
        if self._about.readstat_variable_types.get(name) != "float":
            return cell_text
        # Stata's usual type is single precision, in which 64.2 is 64.19999695.
        return lambda cell: cell_text(float(str(np.float32(cell))) if isinstance(cell, float) else cell)

    def _parse(self, **options: Any) -> tuple[Any, Any]:
        import pyreadstat

        reader, problem = getattr(pyreadstat, _READERS[self._format]), None
        for encoding in (None, self._code_page or "cp1252"):  # Older files do not record one.
            try:
                return reader(io.BytesIO(self._data), output_format="dict", encoding=encoding, **options)
            except Exception as error:
                problem = error
        raise self._damaged(str(problem)[:120])

    def _damaged(self, cause: str) -> UnreadableFile:
        return UnreadableFile(
            f"The {self._format} file is damaged or cut short ({cause}). Export it again or, if its text is "
            "not Unicode, set `encoding`."
        )
