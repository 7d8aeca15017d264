"""The rows of a Parquet file, with cells as a workbook has them."""

from collections.abc import Callable
from typing import Any

from calib.errors import InputError


def is_parquet(content: bytes) -> bool:
    """Text could begin with its mark too, but holds no zero byte."""
    return content.startswith(b"PAR1") and b"\0" in content


def parquet_rows(content: bytes, source: str, check_size: Callable[[int, int, str], None]) -> list[list[Any]]:
    """The header first."""
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(content))
        check_size(file.metadata.num_rows, file.metadata.num_columns, source)
        table = file.read(use_threads=False)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{source}: cannot be opened as a Parquet file ({error}).") from None
    # pandas keeps an index that has no name in such a column.
    kept = [at for at, name in enumerate(table.column_names) if not name.startswith("__index_level_")]
    columns = [[table.column_names[at], *_cells(table.column(at))] for at in kept]
    return list(map(list, zip(*columns, strict=True)))


def _cells(column: Any) -> list[Any]:
    import pyarrow

    if pyarrow.types.is_float32(column.type) or pyarrow.types.is_decimal(column.type):
        # By way of its digits, so that 0.1 stays 0.1.
        column = column.cast(pyarrow.string()).cast(pyarrow.float64())
    if pyarrow.types.is_nested(column.type) or pyarrow.types.is_binary(column.type):
        return ["" if cell is None else str(cell) for cell in column.to_pylist()]
    return ["" if cell is None or cell != cell else cell for cell in column.to_pylist()]
