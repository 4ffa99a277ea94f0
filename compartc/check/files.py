"""A `file` in a model, with the keys that may stand beside it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from compartc.check.layout import as_items, as_mapping, as_text
from compartc.check.names import Context
from compartc.common.errors import DataError
from compartc.common.source import Problem, Span
from compartc.syntax.outline import Mapping, Text, Value
from compartc.tables.keys import (
    FILE_KEYS,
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
from compartc.tables.reading import Reading
from compartc.tables.source import TableSource, parse_table


@contextmanager
def table_faults_at(span: Span, *, in_table: bool = True) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        message, _, hint = str(error).partition("; ")
        raise Problem(span, message, hint, in_table=in_table) from None


def word(keys: dict[str, Value], key: str) -> str | None:
    return as_text(keys[key], f"{key}: text").value.strip() if key in keys else None


def time_heading(keys: dict[str, Value]) -> str | None:
    """The one column that `time` names. Unlike the other keys, it also serves for a table that a caller passes."""
    return None if isinstance(keys.get("time"), Mapping) else word(keys, "time")


def table_keys(keys: dict[str, Value]) -> TableKeys:
    """Those that apply to the file beside them, and to no other."""
    parts = keys.get("time")
    own = [key for key in FILE_KEYS if key in keys] + ["time"] * isinstance(parts, Mapping)
    if own and "file" not in keys:
        hint = "add a file; for a table that you pass, give it to compartc.table"
        raise Problem(keys[own[0]].span, f"this '{own[0]}' applies to a file, and there is none", hint)
    found = TableKeys(sheet=word(keys, "sheet"), column=word(keys, "column"))
    if "where" in keys:
        example = "where: {location: US, target: [a, b]}"
        pairs = as_mapping(keys["where"], example).pairs
        given = {key.value: [as_text(item, example).value for item in as_items(value)] for key, value in pairs}
        with table_faults_at(keys["where"].span, in_table=False):
            found = replace(found, where=read_where(given))
    if isinstance(parts, Mapping):
        example = "time: {year: YEAR, week: WEEK, calendar: mmwr}"
        headings = {key.value: as_text(value, example).value for key, value in as_mapping(parts, example).pairs}
        with table_faults_at(parts.span, in_table=False):
            found = replace(found, time=read_time_parts(headings))
    for key, read in _READERS.items():
        if key in keys:
            with table_faults_at(keys[key].span, in_table=False):
                found = replace(found, **{key: read(keys[key])})
    if "file" in keys and "values" in keys:
        found = replace(found, values=word(keys, "values"))
        with table_faults_at(keys["values"].span, in_table=False):
            check_names(found)
    return found


def _recode(value: Value) -> object:
    example = 'recode: {"-": 0, X: missing, "<LOD": "<50"}'
    return read_recode(
        {key.value: as_text(meaning, example).value for key, meaning in as_mapping(value, example).pairs}
    )


_READERS: dict[str, Callable[[Value], Any]] = {
    "absent": lambda value: read_absent(as_text(value, "absent: 0").value.strip()),
    "between": lambda value: read_between([as_text(end, "between: [0, 10]").value for end in as_items(value)]),
    "recode": _recode,
    "every": lambda value: read_every(as_text(value, "every: 7").value),
    "names": lambda value: as_text(value, "names: variable").value.strip(),
    "replicates": lambda value: read_replicates(as_text(value, "replicates: true").value.strip()),
}


def fetch_file(value: Value, context: Context) -> tuple[Text, bytes]:
    path = as_text(value, "file: data/cases.csv")
    try:
        return path, context.files.read(path.value)
    except DataError as error:
        raise Problem(value.span, str(error), "paths are relative to the model file", in_table=True) from None


def open_file(keys: dict[str, Value], context: Context) -> TableSource:
    """A file that several entries name is parsed once."""
    own, (path, raw) = table_keys(keys), fetch_file(keys["file"], context)
    if path.value not in context.parsed:
        with table_faults_at(path.span):
            context.parsed[path.value] = parse_table(path.value, raw)
    return replace(context.parsed[path.value], keys=own)


def keep_reading(reading: Reading, purpose: str, span: Span, context: Context) -> None:
    """Each doubt is raised once for a file or sheet, however many entries read it."""
    same = (other for other in context.readings if (other.file, other.sheet) == (reading.file, reading.sheet))
    earlier = {kind for other in same for kind in other.warnings}
    for kind, warning in reading.warnings.items():
        if kind not in earlier:
            message, _, hint = warning.partition("; ")
            context.report.warnings.append(Problem(span, message, hint))
    reading.purpose = purpose
    context.readings.append(reading)
