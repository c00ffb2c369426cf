"""Apache Parquet."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from app.formats import limits
from app.formats.table import Row, Table, cell_text
from app.records import UnreadableFile

_BATCH_ROWS = 2048


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1") and not data[4:5].isalnum()


def open_parquet(data: bytes) -> Table:
    import pyarrow
    import pyarrow.parquet

    with _parsing():
        about = pyarrow.parquet.read_metadata(pyarrow.BufferReader(data))
        # Text that is stored once for many rows stays so, or a small file could fill the memory.
        file = pyarrow.parquet.ParquetFile(
            pyarrow.BufferReader(data),
            read_dictionary=range(about.num_columns),
            page_checksum_verification=True,
        )
        names = file.schema_arrow.names
        limits.check(about.num_rows, limits.MAX_ROWS, "rows")
        limits.check(len(names), limits.MAX_COLUMNS, "columns")
        expanded = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        limits.check(expanded, limits.MAX_EXPANDED_BYTES, limits.EXPANDED)

    def read(columns: Sequence[int]) -> Iterator[Row]:
        wanted, number, size = [names[column] for column in columns], 0, 0
        with _parsing():
            for batch in file.iter_batches(_BATCH_ROWS, columns=list(set(wanted)), use_threads=False):
                for cells in zip(*(_texts(batch.column(name)) for name in wanted), strict=True):
                    number, size = number + 1, size + sum(map(len, cells))
                    limits.check(size, limits.MAX_EXPANDED_BYTES, limits.EXPANDED)
                    yield number, list(cells)
        if number != about.num_rows:
            raise UnreadableFile(f"The Parquet file is damaged: it has {number} of {about.num_rows} rows.")

    return Table("Parquet", [cell_text(name) for name in names], read, about.num_rows, typed=True)


def _texts(column: Any) -> list[str]:
    import pyarrow

    if pyarrow.types.is_dictionary(column.type):
        used = column.indices.unique()
        texts = dict(zip(used.to_pylist(), _texts(column.dictionary.take(used)), strict=True))
        return [texts[index] for index in column.indices.to_pylist()]
    if pyarrow.types.is_float32(column.type) or pyarrow.types.is_binary(column.type):
        column = column.cast(pyarrow.string())  # 64.2 in single precision is not 64.19999695
    return [cell_text(cell) for cell in column.to_pylist()]


@contextmanager
def _parsing() -> Iterator[None]:
    try:
        yield
    except UnreadableFile:
        raise
    except Exception as error:
        raise UnreadableFile("The Parquet file is damaged or cut short. Export it again.") from error
