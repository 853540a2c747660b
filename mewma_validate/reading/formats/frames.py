"""Parquet files, frames with the Arrow interface and pandas' other backends, all as one plain DataFrame."""

from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from .content import check_cells, too_large

_PARQUET = b"PAR1"  # the first and the last bytes of such a file
_FIRST_PAGE = _PARQUET + b"\x15"
_ROWS_AT_ONCE = 16_384  # few enough to stop soon after the limit, and enough to cost no time
_NESTED = (np.ndarray, list, tuple, dict, set)
_EXACT_IN_A_FLOAT = 2**53


def _pyarrow(source: str) -> ModuleType:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(f"{source} needs pyarrow: pip install 'mewma-validate[arrow]'") from None
    module: ModuleType = pyarrow
    return module


def _plain_column(cells: "pd.Series[Any]") -> "pd.Series[Any]":
    """Return a column as pandas holds it by default: in a NumPy array, with NaN for a gap."""
    dtype: Any = cells.dtype
    if isinstance(dtype, np.dtype | pd.DatetimeTZDtype) or dtype.name == "str":
        return cells
    if isinstance(dtype, pd.ArrowDtype):
        arrow: Any = cells.array
        return _plain_column(arrow.__arrow_array__().to_pandas().set_axis(cells.index))
    if isinstance(dtype, pd.SparseDtype):
        return pd.Series(np.asarray(cells), index=cells.index)
    if dtype.kind in "iufb" and not cells.hasnans:
        return pd.Series(cells.to_numpy(dtype.numpy_dtype), index=cells.index)
    if dtype.kind == "f" or (dtype.kind in "iu" and not (cells.abs() > _EXACT_IN_A_FLOAT).any()):
        kind = dtype.numpy_dtype if dtype.kind == "f" else float
        return pd.Series(cells.to_numpy(kind, na_value=np.nan), index=cells.index)
    objects = cells.astype(object).where(cells.notna(), np.nan)
    return objects if dtype.kind in "iu" else objects.infer_objects()


def _nested_as_text(cell: object) -> object:
    if isinstance(cell, np.ndarray):
        return str(cell.tolist())
    return str(cell) if isinstance(cell, _NESTED) else cell


def _plain(frame: pd.DataFrame) -> pd.DataFrame:
    plain = frame.copy(deep=False)
    for at, (_, cells) in enumerate(frame.items()):
        column = _plain_column(cells)
        # Lists and records become text, so that their column is a label like any other.
        if column.dtype == object and any(issubclass(kind, _NESTED) for kind in set(map(type, column.to_numpy()))):
            column = column.map(_nested_as_text)
        if column is not cells:
            plain.isetitem(at, column.array)
    levels = [frame.index.get_level_values(at) for at in range(frame.index.nlevels)]
    if not all(isinstance(level.dtype, np.dtype) for level in levels):
        arrays = [pd.Index(_plain_column(pd.Series(level)), name=level.name) for level in levels]
        plain.index = pd.MultiIndex.from_arrays(arrays) if len(arrays) > 1 else arrays[0]
    return plain


def _from_arrow(data: Any) -> pd.DataFrame:
    try:
        pyarrow = _pyarrow(f"a {type(data).__module__.partition('.')[0]} {type(data).__name__}")
    except InputError:
        # Polars gives its columns to NumPy by itself, so its users need not install anything.
        if columns := getattr(data, "get_columns", None):
            return pd.DataFrame({cells.name: cells.to_numpy() for cells in columns()})
        if hasattr(data, "to_frame"):
            return _from_arrow(data.to_frame())
        raise
    # A stream can be read only once. A table is read as such, because its schema may describe a pandas index.
    if isinstance(data, pyarrow.Table | pyarrow.RecordBatch | pyarrow.RecordBatchReader):
        return pd.DataFrame(pyarrow.table(data).to_pandas())
    rows = pyarrow.chunked_array(data if hasattr(data, "__arrow_c_stream__") else [pyarrow.array(data)])
    if pyarrow.types.is_struct(rows.type):
        return pd.DataFrame(pyarrow.Table.from_struct_array(rows).to_pandas())
    return pd.Series(rows.to_pandas()).to_frame(getattr(data, "name", None) or 0)


def plain_frame(data: object) -> pd.DataFrame | None:
    """Return a frame or a series of any library as a plain DataFrame. For anything else, return None."""
    if isinstance(data, pd.Series):
        data = data.to_frame()
    if isinstance(data, pd.DataFrame):
        return _plain(data)
    if hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__"):
        return _plain(_from_arrow(data))
    return None


def is_parquet(content: bytes) -> bool:
    """Tell a Parquet file, even a cut one, from text whose first name is PAR1."""
    return content.startswith(_FIRST_PAGE) or (content.startswith(_PARQUET) and content.endswith(_PARQUET))


def parquet_frame(content: bytes, source: str, max_bytes: int, max_cells: int) -> pd.DataFrame:
    """Return the table in a Parquet file. `max_bytes` limits what it unpacks to."""
    pyarrow = _pyarrow(f"{source} is a Parquet file, which")
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        check_cells(source, file.metadata.num_rows, file.metadata.num_columns, max_cells)
        batches = []
        size = 0
        for batch in file.iter_batches(_ROWS_AT_ONCE):
            batches.append(batch)
            if (size := size + batch.nbytes) > max_bytes:
                raise too_large(source, max_bytes)
        return _plain(pyarrow.Table.from_batches(batches, file.schema_arrow).to_pandas())
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{source} is not a readable Parquet file: {error}; write it again") from None
