"""Cuts a very long function into parts, since a compiler's time grows faster than the length of a function."""

import itertools
from collections.abc import Iterable, Iterator

from compartc.codegen.statements import Lines, braces

LONG = 20_000  # characters of code in a function that is cut
_PART = 3_000
# Each turn of these loops is on its own, so one loop may become several.
_LOOPS = ("FOR_PARTICLES {", "FOR_PARAMETER_SETS {", "FOR(cc_i, cc_stride) {")


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("/*") and line.endswith("*/")


def _length(lines: Iterable[str]) -> int:
    return sum(len(line) for line in lines if not _is_comment(line))


def is_long(body: Lines) -> bool:
    return _length(body) > LONG


def _statements(body: Lines) -> Iterator[Lines]:
    """Each with the comment above it and all that is inside it."""
    statement: Lines = []
    for line in body:
        if statement and not line.startswith((" ", "}", "else ")) and not _is_comment(statement[-1]):
            yield statement
            statement = []
        statement.append(line)
    yield from [statement] * bool(statement)


def _packed(statements: Iterable[Lines]) -> list[Lines]:
    parts: list[Lines] = []
    room = 0
    for statement in statements:
        if _length(statement) > room:
            parts.append([])
            room = _PART
        parts[-1] += statement
        room -= _length(statement)
    return parts


def _short_statements(body: Lines) -> Iterator[Lines]:
    for statement in _statements(body):
        if statement[0] in _LOOPS:
            inside = _statements([line.removeprefix("  ") for line in statement[1:-1]])
            yield from (braces(statement[0].removesuffix(" {"), part) for part in _packed(inside))
        else:
            yield statement


def _part(name: str, number: int, parameters: str, body: Lines) -> Lines:
    return braces(f"CC_PART void cc_{name}_{number}({parameters})", body)


def _arguments(parameters: str) -> str:
    return ", ".join(parameter.split()[-1].lstrip("*") for parameter in parameters.split(","))


def define(name: str, parameters: str, body: Lines, *, kind: str = "static", first: Iterable[str] = ()) -> Lines:
    """The function. `first` declares what all of the body reads."""
    if not is_long(body):
        return braces(f"{kind} void {name}({parameters})", [*first, *body])
    parts = [_part(name, n, parameters, [*first, *part]) for n, part in enumerate(_packed(_short_statements(body)))]
    calls = [f"cc_{name}_{number}({_arguments(parameters)});" for number in range(len(parts))]
    return [*itertools.chain(*parts), *braces(f"{kind} void {name}({parameters})", calls)]


def define_switch(name: str, parameters: str, number: str, cases: list[Lines], first: Lines) -> Lines:
    """A function that runs the one of its cases that the parameter `number` picks."""

    def switch(start: int, stop: int) -> Lines:
        numbered = (braces(f"case {n}:", [*case, "break;"]) for n, case in enumerate(cases[start:stop], start))
        return [*first, *braces(f"switch ({number})", list(itertools.chain(*numbered)))]

    whole = switch(0, len(cases))
    if not is_long(whole):
        return braces(f"static void {name}({parameters})", whole)
    size = max(1, _PART * len(cases) // _length(whole))
    parts = [_part(name, n, parameters, switch(at, at + size)) for n, at in enumerate(range(0, len(cases), size))]
    calls = [f"case {n}: cc_{name}_{n}({_arguments(parameters)}); break;" for n in range(len(parts))]
    return [
        *itertools.chain(*parts),
        *braces(f"static void {name}({parameters})", braces(f"switch ({number} / {size})", calls)),
    ]
