"""Tables from pandas, xarray, dicts and Parquet."""

import io
from typing import Any

import numpy as np

from compartc.common.errors import DataError, shorten
from compartc.tables.cells import as_cell, cell_text
from compartc.tables.reading import Reading
from compartc.tables.sheets import check_size
from compartc.tables.table import Column, Table, is_frame


def has_default_labels(index: Any) -> bool:
    """Whether a pandas index only numbers its entries. pandas 3 also keeps evenly spaced labels as a range."""
    return type(index).__name__ == "RangeIndex" and index.name is None and list(index[:2]) == [0, 1][: len(index)]


def as_frame(source: Any) -> Any:
    if is_frame(source):
        return source
    if hasattr(source, "to_dataframe"):  # xarray
        named = source.rename("value") if getattr(source, "name", "") is None else source
        return named.to_dataframe().reset_index()
    if hasattr(source, "to_frame"):
        return source.to_frame("value" if source.name is None else source.name)
    if not isinstance(source, dict):
        raise DataError(f"a table must be a path, a DataFrame or a dict of columns, not {type(source).__name__}")
    import pandas

    try:
        return pandas.DataFrame(source)
    except (ValueError, TypeError) as error:
        raise DataError(f"cannot make a table of this dict: {error}") from None


def parquet_table(name: str, raw: bytes) -> Table:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw), page_checksum_verification=True)
        check_size(name, file.metadata.num_rows * file.metadata.num_columns)
        frame = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise DataError(f"cannot read {name} as Parquet: {shorten(error, 200)}") from None
    return frame_table(name, frame)


def frame_table(name: str, frame: Any) -> Table:
    """An index that is named, or holds labels or dates, is a column."""
    index, columns, row_names = frame.index, [], None
    if index.nlevels == 1 and index.name is None and index.dtype.kind in "iu":
        row_names = None if np.array_equal(index, np.arange(len(index))) else _column("", index)
    else:
        for level, heading in enumerate(index.names):
            if heading not in frame.columns:
                unnamed = "index" if index.nlevels == 1 else f"level_{level}"
                columns.append(_column(unnamed if heading is None else heading, index.get_level_values(level)))
    columns += [_column(heading, values) for heading, values in frame.items()]
    table = Table(
        name,
        columns,
        np.arange(1, len(frame) + 1),
        Reading(name),
        row_names=row_names,
        numbered=has_default_labels(frame.columns),
    )
    filled = np.zeros(len(table), bool)
    for column in columns:
        pool = column.pool
        filled |= (~np.isnan(pool) if isinstance(pool, np.ndarray) else np.array([c != "" for c in pool]))[column.codes]
    if not filled.any():
        raise DataError(f"{name} has no rows of values")
    return table.take(filled)


def _column(heading: object, values: Any) -> Column:
    parts = heading if isinstance(heading, tuple) else (heading,)
    text = "_".join(filter(None, (cell_text(as_cell(part)) for part in parts)))
    if values.dtype.kind in "iuf":
        import pandas

        codes, pool = pandas.factorize(values.to_numpy(float, na_value=np.nan), use_na_sentinel=False)
        return Column(text, pool, codes)
    try:
        codes, distinct = values.factorize()
    except TypeError:  # cells that hold lists
        codes, distinct = values.map(str).factorize()
    return Column(text, ["", *map(as_cell, distinct)], codes + 1)
