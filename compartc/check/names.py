"""The names that a model declares, gathered before any expression is read so that order does not matter."""

import re
from dataclasses import dataclass, field

from compartc.check.layout import as_items, as_mapping, as_text
from compartc.common import limits
from compartc.common.axes import Axis
from compartc.common.clock import Clock
from compartc.common.errors import quote, suggest
from compartc.common.files import ModelFiles
from compartc.common.source import Problem, Report, Span
from compartc.ir.expressions import Kind
from compartc.ir.model import Lag
from compartc.syntax.outline import Mapping, Text, Value
from compartc.syntax.parser import Node, parse
from compartc.tables.reading import Reading
from compartc.tables.source import TableSource

BUILTINS = ("t", "dt", "pi")
_KEYWORDS = ("if", "else", "and", "or", "not", "for", "in")

SECTION_KINDS = {
    "parameters": Kind.PARAMETER,
    "covariates": Kind.COVARIATE,
    "noise": Kind.NOISE,
    "random": Kind.RANDOM,
    "compartments": Kind.COMPARTMENT,
    "variables": Kind.VARIABLE,
    "definitions": Kind.DEFINITION,
    "flows": Kind.FLOW,
    "accumulators": Kind.ACCUMULATOR,
    "events": Kind.EVENT,
    "observations": Kind.OBSERVATION,
}


@dataclass(frozen=True)
class Entry:
    """A declaration whose key is read and whose value is not yet."""

    kind: Kind
    name: str
    axes: tuple[Axis, ...]
    head: Node
    value: Value

    @property
    def span(self) -> Span:
        return self.head.span


@dataclass
class Context:
    """What the passes share."""

    report: Report
    files: ModelFiles
    clock: Clock = field(default_factory=Clock)
    start: float = 0.0
    axes: dict[str, Axis] = field(default_factory=dict)
    entries: list[Entry] = field(default_factory=list)
    values: dict[str, Entry] = field(default_factory=dict)  # all but flows and events
    processes: dict[str, Entry] = field(default_factory=dict)  # flows and events
    broken: set[str] = field(default_factory=set)  # all that are written; one that is not declared has its fault
    strata_sound: bool = False
    terms: int = 0
    input_values: int = 0
    parsed: dict[str, TableSource] = field(default_factory=dict)
    readings: list[Reading] = field(default_factory=list)
    priors: dict[str, Value] = field(default_factory=dict)  # as written, by parameter
    lags: list[Lag] = field(default_factory=list)

    def of_kind(self, kind: Kind) -> list[Entry]:
        return [entry for entry in self.entries if entry.kind is kind]

    def axis(self, name: Node) -> Axis:
        if name.text not in self.axes:
            hint = suggest(name.text, self.axes) if self.axes else "declare it under strata"
            raise Problem(name.span, f"unknown axis {quote(name.text)}", hint)
        return self.axes[name.text]


def check_name(name: str, span: Span) -> None:
    if name in BUILTINS or name in _KEYWORDS:
        raise Problem(span, f"{quote(name)} is built in, and cannot be declared", f"call it {name}_ or {name}0")
    if len(name) > 200:
        raise Problem(span, "a name may have at most 200 characters", "shorten it")


def declare_names(sections: dict[str, Value], context: Context) -> None:
    for section, value in sections.items():
        # If a section cannot be read, its names must not be reported as unknown wherever they are used.
        for key, _ in value.pairs if section in SECTION_KINDS and isinstance(value, Mapping) else ():
            context.broken.update(re.findall(r"^\w+", key.value))
        with context.report.collecting():
            for key, inner in as_mapping(value, "name: value").pairs if section in SECTION_KINDS else ():
                with context.report.collecting():
                    _declare(SECTION_KINDS[section], key, inner, context)
    data = sections.get("data")
    for key, value in data.pairs if isinstance(data, Mapping) else ():
        for item in as_items(value) if key.value == "inputs" else ():
            with context.report.collecting():
                head = as_text(item, 'inputs: [tested, "sampled[age]"]')
                context.broken.update(re.findall(r"^\w+", head.value))
                _declare(Kind.INPUT, head, item, context)


def _declare(kind: Kind, key: Text, value: Value, context: Context) -> None:
    if len(context.entries) >= limits.DECLARATIONS:
        message = f"the model declares more names than the limit of {limits.DECLARATIONS:,}"
        context.report.error(key.span, message, "use strata for what repeats")
        context.report.raise_errors()
    head = parse(key, "head")
    check_name(head.text, head.span)
    axes = [part.children[1] if part.kind == "binder" else part for part in head.children if part.kind != "guard"]
    if len(axes) > 8:
        raise Problem(head.span, "a name may have at most 8 axes", "join some of them")
    entry = Entry(kind, head.text, tuple(context.axis(axis) for axis in axes), head, value)
    if other := context.values.get(entry.name) or context.processes.get(entry.name):
        both = f"both {article(other.kind)} and {article(kind)}" if other.kind is not kind else "declared twice"
        raise Problem(entry.span, f"{quote(entry.name)} is {both}", "rename one of them", also=other.span)
    (context.processes if kind in (Kind.FLOW, Kind.EVENT) else context.values)[entry.name] = entry
    context.entries.append(entry)


def article(kind: Kind) -> str:
    return {"n": "", "a": "an ", "e": "an ", "i": "an ", "o": "an "}.get(kind.value[0], "a ") + kind.value
