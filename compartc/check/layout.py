"""The keys that a model file may have, and readers that insist on a value's form."""

from collections.abc import Sequence

from compartc.common.errors import quote, suggest
from compartc.common.source import Problem, Report, Span
from compartc.syntax.outline import Items, Mapping, Text, Value
from compartc.syntax.yaml_hints import BRACES_HINT, BRACES_MESSAGE, NO_SPACE_AFTER_COLON, SPACE_HINT

SECTIONS = (
    "name", "description", "method", "time", "strata", "parameters", "covariates", "noise", "random",
    "compartments", "variables", "definitions", "flows", "accumulators", "events", "observations", "data", "scenarios",
)  # fmt: skip

SPLINE_KEYS = ("spline", "period", "from", "to", "degree")
_CELL_KEYS = ("recode", "names", "values")
KEYS = {
    "time": ("unit", "start", "end", "every", "dt"),
    "strata": ("file", "column", "sheet", "where"),
    "parameters": ("value", "range", "description", "file", "column", "sheet", "where", "absent", "prior", *_CELL_KEYS),
    "covariates": (
        "file",
        "time",
        "column",
        "values",
        "interpolate",
        "description",
        "sheet",
        "where",
        "absent",
        "recode",
        "names",
        "between",
        "every",
        *SPLINE_KEYS,
    ),
    "random": ("initial", "every", "next", "description"),
    "compartments": ("initial", "description", "stages"),
    "variables": ("initial", "derivative", "description", "next"),
    "accumulators": ("count", "reset_every", "description", "integral", "delay"),
    "events": ("at", "every", "until", "when", "move", "fraction", "count", "set", "description"),
    "data": (
        "file",
        "time",
        "inputs",
        "columns",
        "sheet",
        "where",
        "absent",
        *_CELL_KEYS,
        "between",
        "every",
        "replicates",
    ),
    "scenarios": ("set", "description"),
}


def as_text(value: Value, example: str) -> Text:
    if not isinstance(value, Text):
        form = "a list" if isinstance(value, Items) else "a mapping"
        raise Problem(value.span, f"found {form} where a single value belongs", f"write it like {example}")
    return value


def as_items(value: Value) -> tuple[Value, ...]:
    """A list's items; anything else counts as a list of one."""
    return value.items if isinstance(value, Items) else (value,)


def as_mapping(value: Value, example: str) -> Mapping:
    if isinstance(value, Text) and not value.value:
        return Mapping((), value.span)
    if isinstance(value, Text) and (colon := NO_SPACE_AFTER_COLON.match(value.value)):
        raise Problem(value.part(*colon.span(2)), "no space after a colon", SPACE_HINT)
    if not isinstance(value, Mapping):
        raise Problem(value.span, "expected entries of the form name: value", f"write it like {example}")
    for (_, before), (key, after) in zip(((None, None), *value.pairs), value.pairs, strict=False):
        if value.in_braces and isinstance(after, Text) and not after.value and after.span.start <= key.span.end + 1:
            _explain_stray(before, key)
    return value


def _explain_stray(before: Value | None, key: Text) -> None:
    """Inside braces, a key with no value is nearly always the tail of the value before it."""
    source = key.span.source
    if colon := NO_SPACE_AFTER_COLON.match(key.value):
        raise Problem(key.part(*colon.span(2)), "no space after a colon", SPACE_HINT)
    if isinstance(before, Text) and source.text[key.span.end : key.span.end + 1] != ":":
        comma = Span(source, before.span.end, before.span.end + 1)
        if before.value[-1:].isdigit() and key.value[:1].isdigit() and key.span.start == comma.end:
            raise Problem(comma, "a comma inside a number", "write a decimal point, and no thousands separator")
        if " " in key.value or not key.value.isidentifier():
            raise Problem(comma, f"a comma splits this text: {BRACES_MESSAGE}", BRACES_HINT)


def read_keys(value: Value, known: Sequence[str], example: str, report: Report) -> dict[str, Value]:
    """The values under the known keys. Any other key is an error."""
    found = {}
    for key, inner in as_mapping(value, example).pairs:
        if key.value in known:
            found[key.value] = inner
        else:
            report.error(key.span, f"unknown key {quote(key.value)}", suggest(key.value, known))
    return found


def require(keys: dict[str, Value], name: str, owner: Span, example: str) -> Value:
    if name not in keys:
        raise Problem(owner, f"the key '{name}' is missing", f"write it like {example}")
    return keys[name]
