"""From the bytes of a Parquet file to rows of cells."""

import io

import pandas as pd

from pyomo_dc.errors import InputError
from pyomo_dc.files.reading.formats import limits
from pyomo_dc.files.reading.tables.cells import Row, as_text


def is_parquet(data: bytes) -> bool:
    return data.startswith(b"PAR1\x15")


def rows(data: bytes) -> list[Row]:
    """The table as pandas would write it: a row for each level of names, and the index first."""
    frame = _frame(data)
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
        names = [name or "" for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    header = [frame.columns.get_level_values(level) for level in range(frame.columns.nlevels)]
    body = zip(*(_values(column) for _, column in frame.items()), strict=True)
    return [Row(line, list(map(as_text, row))) for line, row in enumerate([*header, *body], 1)]


def _frame(data: bytes) -> pd.DataFrame:
    try:
        from pyarrow import parquet
    except ImportError as error:
        raise InputError("Parquet needs pyarrow: pip install 'pyomo_dc[parquet]'.") from error
    try:
        about = parquet.read_metadata(io.BytesIO(data))
        groups = [about.row_group(at) for at in range(about.num_row_groups)]
        chunks = [group.column(at) for group in groups for at in range(about.num_columns)]
        limits.check_cells(sum(chunk.num_values for chunk in chunks))
        limits.check_parts(sum(chunk.total_uncompressed_size for chunk in chunks))
        # As a dictionary, a text that is repeated is held once.
        file = parquet.ParquetFile(io.BytesIO(data), read_dictionary=about.schema.names)
        return file.read(use_threads=False).to_pandas(use_threads=False)
    except InputError:
        raise
    except Exception as error:  # in Arrow, Thrift or the metadata of pandas
        raise InputError(f"the Parquet file is damaged ({error}): write it again.") from error


def _values(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.end_time.dt.normalize()
    return column.astype(object).where(column.notna(), "")
