"""A table on the command line: a path, or a mapping with its `file` and the keys that say how to read it."""

import inspect
import os
from typing import Any

import yaml

from compartc.api.tables import table
from compartc.common.errors import DataError, quote, shorten, suggest
from compartc.tables.source import TableSource

_EXAMPLE = "write it in quotes, like '{file: a.xlsx, sheet: Cases}'"
DATA_HELP = "a path, or a mapping such as '{file: a.xlsx, sheet: Cases}'"


def _keys(text: str) -> dict[str, Any] | None:
    """None for a path. All values stay text, as in a model file, so that 06 and NO are what they look like."""
    if not text.lstrip().startswith("{") or os.path.lexists(text):
        return None
    try:
        keys = yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, RecursionError) as error:
        problem = getattr(error, "problem", error)
        raise DataError(f"cannot read {quote(text)} as a mapping: {shorten(problem, 200)}; {_EXAMPLE}") from None
    known = ["file", *list(inspect.signature(table).parameters)[1:]]
    if unknown := [key for key in keys if key not in known]:
        hint = "put a space after each colon" if ":" in unknown[0] else suggest(unknown[0], known)
        raise DataError(f"unknown key {quote(unknown[0])} of a table; {hint}")
    if not isinstance(keys.get("file"), str):
        raise DataError(f"the mapping {quote(text)} names no file; {_EXAMPLE}")
    return dict(keys)


def table_path(text: str) -> str:
    return str(keys["file"]) if (keys := _keys(text)) else text


def table_argument(text: str | None) -> str | TableSource | None:
    return table(keys.pop("file"), **keys) if text and (keys := _keys(text)) else text
