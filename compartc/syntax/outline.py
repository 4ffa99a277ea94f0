"""The YAML outline of a model file: mappings, lists and untyped text, each with its place."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import yaml

from compartc.common import limits
from compartc.common.errors import quote
from compartc.common.source import Problem, Report, Source, Span
from compartc.syntax.yaml_hints import explain_yaml_error

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
# Word processors and web pages put these where a space was typed. YAML takes some for line ends.
_AS_SPACES = str.maketrans(dict.fromkeys("\xa0\u2007\u2009\u202f\u2028\u2029\x85\ufeff\u200b", " "))


@dataclass(frozen=True, eq=False)
class Text:
    value: str
    span: Span

    @cached_property
    def _offsets(self) -> list[int]:
        """Where each character of the value stands in the file, past quotes, escapes and folds."""
        raw = self.span.text
        at = raw.find("\n") + 1 if raw[:1] in "|>" else int(raw[:1] in "\"'")
        offsets = []
        for character in self.value:
            found = -1 if character.isspace() else raw.find(character, at, at + 200)
            at = found + 1 if found >= 0 else at
            offsets.append(self.span.start + max(at - 1, 0))
        return offsets

    def part(self, start: int, end: int) -> Span:
        """The place of `value[start:end]`."""
        if not self.value:
            return self.span
        last = len(self.value) - 1
        first = self._offsets[min(start, last)]
        return Span(self.span.source, first, max(first, self._offsets[min(max(end - 1, 0), last)]) + 1)


@dataclass(frozen=True, eq=False)
class Items:
    items: tuple[Value, ...]
    span: Span


@dataclass(frozen=True, eq=False)
class Mapping:
    pairs: tuple[tuple[Text, Value], ...]
    span: Span
    in_braces: bool = False


Value = Text | Items | Mapping


def read_outline(source: Source, report: Report) -> Value:
    if found := _FORBIDDEN.search(source.text.translate(_AS_SPACES)):
        raise Problem(
            Span(source, found.start(), found.end()),
            f"the control character U+{ord(found.group()):04X} cannot stand in a model file",
            "delete it, or save the file as plain UTF-8 text",
        )
    try:
        return _Composer(source, report).document()
    except yaml.MarkedYAMLError as error:
        raise explain_yaml_error(source, error) from None
    except (yaml.YAMLError, UnicodeError, ValueError) as error:
        raise Problem(Span(source, 0, 0), f"the file is not valid YAML: {error}") from None


def _merged_mappings(value: Value) -> list[Mapping]:
    items = value.items if isinstance(value, Items) else (value,)
    mappings = [item for item in items if isinstance(item, Mapping)]
    return mappings if len(mappings) == len(items) else []


class _Composer:
    """Builds the outline from PyYAML's events, so that no tag is ever constructed."""

    def __init__(self, source: Source, report: Report) -> None:
        self.source, self.report = source, report
        self.events: Iterator[yaml.Event] = yaml.parse(source.text.translate(_AS_SPACES), _LOADER)
        self.anchors: dict[str, tuple[Value, int]] = {}
        self.values = 0

    def document(self) -> Value:
        next(self.events)
        if isinstance(next(self.events), yaml.StreamEndEvent):
            return Text("", Span(self.source, 0, 0))
        value = self.value(next(self.events), 0)
        next(self.events)
        if not isinstance(event := next(self.events), yaml.StreamEndEvent):
            raise Problem(self.span(event), "the file holds a second document", "keep one model to a file")
        return value

    def span(self, event: yaml.Event) -> Span:
        assert event.start_mark and event.end_mark
        start, end = (self.source.offset(m.line, m.column) for m in (event.start_mark, event.end_mark))
        return Span(self.source, start, end)

    def count(self, values: int, span: Span) -> None:
        self.values += values
        if self.values > limits.YAML_VALUES:
            raise Problem(
                span,
                f"with its aliases expanded the file holds more than the limit of {limits.YAML_VALUES:,} values",
                "use strata for what repeats, and keep long tables in files",
            )

    def value(self, event: yaml.Event, depth: int) -> Value:
        span, before = self.span(event), self.values
        if depth > limits.YAML_DEPTH:
            raise Problem(span, f"nested deeper than the limit of {limits.YAML_DEPTH}", "check the brackets")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                hint = "in YAML a leading * refers to an &anchor further up"
                raise Problem(span, f"unknown alias {quote(event.anchor)}", hint)
            value, size = self.anchors[event.anchor]
            self.count(size, span)
            return value
        if getattr(event, "tag", None) not in (None, "tag:yaml.org,2002:str"):
            self.report.error(span, "a model file takes no YAML tags", "remove the !tag; to negate, write 'not'")
        if isinstance(event, yaml.ScalarEvent):
            self.count(1 + len(event.value) // 8, span)
            value = Text(event.value, span)
        else:
            self.count(1, span)
            value = self.collection(event, span, depth)
        if anchor := getattr(event, "anchor", None):
            self.anchors[anchor] = value, self.values - before
        return value

    def collection(self, start: yaml.Event, span: Span, depth: int) -> Value:
        children = []
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            children.append(self.value(event, depth + 1))
        span = span.to(self.span(event))
        if isinstance(start, yaml.SequenceStartEvent):
            return Items(tuple(children), span)
        pairs: dict[str, tuple[Text, Value]] = {}
        merged: dict[str, tuple[Text, Value]] = {}
        for key, value in zip(children[::2], children[1::2], strict=True):
            if not isinstance(key, Text):
                self.report.error(key.span, "a key must be plain text", "write name: value")
            elif key.value == "<<" and (sources := _merged_mappings(value)):
                chosen: dict[str, tuple[Text, Value]] = {}
                for pair in (pair for source in sources for pair in source.pairs):
                    chosen.setdefault(pair[0].value, pair)  # in a list, YAML lets the earlier one win
                merged |= chosen
            elif key.value in pairs:
                message, first = f"the key {quote(key.value)} comes twice", pairs[key.value][0]
                self.report.add(Problem(key.span, message, "rename or remove one", also=first.span))
            else:
                pairs[key.value] = key, value
        return Mapping(tuple((merged | pairs).values()), span, bool(getattr(start, "flow_style", False)))


def bare_text(source: Source) -> Iterator[str]:
    """The keys, values and nesting of a file that has been read."""
    for event in yaml.parse(source.text.translate(_AS_SPACES), _LOADER):
        yield f"{type(event).__name__} {getattr(event, 'anchor', '')} {getattr(event, 'value', '')}"
