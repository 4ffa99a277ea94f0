"""`compartc.table`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

from compartc.common.errors import DataError, quote
from compartc.tables.keys import (
    TableKeys,
    check_names,
    read_absent,
    read_between,
    read_every,
    read_recode,
    read_replicates,
    read_time_parts,
    read_where,
)
from compartc.tables.source import TableSource, open_table


def table(
    source: object,
    *,
    sheet: str | None = None,
    where: Mapping[str, object] | None = None,
    time: str | Mapping[str, str] | None = None,
    absent: Literal[0, "missing"] | None = None,
    column: str | None = None,
    columns: Mapping[str, str] | None = None,
    between: Sequence[object] | None = None,
    recode: Mapping[Any, object] | None = None,
    every: float | None = None,
    names: str | None = None,
    values: str | None = None,
    replicates: bool | None = None,
) -> TableSource:
    """Opens a table and says how to read it, for use as `data`, `params` or `covariates`.

    You need this only when a plain path or DataFrame is not enough, as when a file holds several regions or its columns
    are not named as in the model.

    Args:
        source: A path, a DataFrame or a dict of columns. It is read at once.
        sheet: The name of the sheet in a workbook, or of the file in a zip archive.
        where: The rows to keep, as a value or a list of values for each column, as in `{"location": "US"}`.
        time: The column of times, or several, as in `{"year": "YEAR", "week": "WEEK", "calendar": "mmwr"}`.
        absent: What it means when a series has no row at a time that the table has, either 0 or "missing". By default
            the value is missing, with a warning.
        column: The column of values, where only one thing is read.
        columns: The column of each observation, covariate or axis that has another name in the table.
        between: The first and the last time to keep, as in `["2024-01-01", "2024-06-30"]`. Either may be None.
        recode: What a cell means in the columns of values, as in `{"-": 0, "X": "missing", "<LOD": "<50"}`.
        every: The spacing of the reports, in the model's unit. A time on that grid with no row at all is absent too.
        names: The column that says which observation, covariate or parameter each row holds.
        values: The column that holds their values, with `names`.
        replicates: Whether rows of one time and stratum are separate measurements, whose log densities add up.

    Returns:
        The table together with these instructions.

    Examples:
        >>> model = compartc.load("models/consett_sir.yaml")
        >>> reports = {"week": [1, 2, 1, 2], "town": ["A", "A", "B", "B"], "count": [0, 1, 4, 9]}
        >>> data = compartc.table(reports, where={"town": "A"}, time="week", column="count")
        >>> model.pfilter(data, method="ode").times.tolist()
        [1.0, 2.0]
    """
    for name, given in (("where", where), ("columns", columns), ("recode", recode)):
        if given is not None and not isinstance(given, Mapping):
            raise DataError(f"{name} takes a dict, not {quote(given)}")
    if isinstance(sheet, int) and not 1000 <= sheet <= 9999:
        raise DataError(f"sheet takes a sheet's name and not its position; if that is its name, write '{sheet}'")
    opened = open_table(source)
    before = opened.keys
    keys = TableKeys(
        before.sheet if sheet is None else str(sheet),
        {**before.where, **read_where(where or {})},
        before.time if time is None else read_time_parts(time) if isinstance(time, Mapping) else str(time),
        before.absent if absent is None else read_absent(absent),
        before.column if column is None else str(column),
        {**before.columns, **{str(name): str(heading) for name, heading in (columns or {}).items()}},
        before.between if between is None else read_between(between),
        {**before.recode, **read_recode(recode or {})},
        before.every if every is None else read_every(every),
        before.names if names is None else str(names),
        before.values if values is None else str(values),
        before.replicates if replicates is None else read_replicates(replicates),
    )
    check_names(keys)
    return replace(opened, keys=keys)
