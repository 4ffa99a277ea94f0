"""The distributions that a prior can be, and the arguments of a model's priors for many sets of parameters."""

import graphlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.common.axes import Axis
from compartc.ir.distributions import DISTRIBUTIONS, FINITE, POSITIVE, RANDOM, ArgumentDomain, Distribution
from compartc.ir.domains import Entries, reads
from compartc.ir.evaluate import evaluate
from compartc.ir.expressions import Apply, Expr, Index, IndexRole, Kind, Ref, is_static, rewrite
from compartc.ir.model import CheckedModel, Definition, Prior
from compartc.ir.operations import OPERATIONS

_SET = Index("the set", Axis("sets", 0), IndexRole.GENERATED)


@dataclass(frozen=True)
class Family:
    distribution: Distribution
    scipy: Callable[..., tuple[str, tuple[Any, ...]]]  # its name in scipy.stats, and its arguments there
    kernel: Callable[..., Any]  # the log density, but for a term that does not depend on the value
    support: Callable[..., tuple[Any, Any]]

    def is_proper(self, *arguments: Floats) -> np.ndarray:
        domains = self.distribution.arguments.values()
        sound = [domain.contains(a) for a, domain in zip(arguments, domains, strict=True)]
        low, high = self.support(*arguments)
        return np.all(np.broadcast_arrays(*sound, low < high), axis=0)


def _family(distribution: Distribution, scipy: Any, kernel: Any, support: Any = (-np.inf, np.inf)) -> Family:
    return Family(distribution, scipy, kernel, support if callable(support) else lambda *_: support)


def _proper(name: str, **arguments: ArgumentDomain) -> Distribution:
    """An observation's distribution, without the arguments that leave it no spread."""
    return replace(DISTRIBUTIONS[name], arguments=arguments)


_ABOVE_0 = (0, np.inf)
FAMILIES = {
    family.distribution.name: family
    for family in (
        _family(
            _proper("normal", mean=FINITE, sd=POSITIVE),
            lambda m, s: ("norm", (m, s)),
            lambda x, m, s: -(((x - m) / s) ** 2) / 2,
        ),
        _family(
            _proper("lognormal", meanlog=FINITE, sdlog=POSITIVE),
            lambda m, s: ("lognorm", (s, 0, np.exp(m))),
            lambda x, m, s: -(((np.log(x) - m) / s) ** 2) / 2 - np.log(x),
            _ABOVE_0,
        ),
        _family(
            _proper("gamma", shape=POSITIVE, scale=POSITIVE),
            lambda a, s: ("gamma", (a, 0, s)),
            lambda x, a, s: (a - 1) * np.log(x) - x / s,
            _ABOVE_0,
        ),
        _family(RANDOM["exponential"], lambda r: ("expon", (0, 1 / r)), lambda x, r: -r * x, _ABOVE_0),
        _family(
            RANDOM["uniform"],
            lambda a, b: ("uniform", (a, b - a)),
            lambda x, a, b: 0 * x,
            lambda a, b: (a, b),
        ),
        _family(
            RANDOM["loguniform"],
            lambda a, b: ("loguniform", (a, b)),
            lambda x, a, b: -np.log(x),
            lambda a, b: (a, b),
        ),
        _family(
            RANDOM["beta"],
            lambda a, b: ("beta", (a, b)),
            lambda x, a, b: (a - 1) * np.log(x) + (b - 1) * np.log1p(-x),
            (0, 1),
        ),
        _family(
            RANDOM["cauchy"],
            lambda m, s: ("cauchy", (m, s)),
            lambda x, m, s: -np.log1p(((x - m) / s) ** 2),
        ),
        _family(
            RANDOM["student_t"],
            lambda n, m, s: ("t", (n, m, s)),
            lambda x, n, m, s: -(n + 1) / 2 * np.log1p(((x - m) / s) ** 2 / n),
        ),
    )
}
PRIORS = {name: family.distribution for name, family in FAMILIES.items()}


Values = Mapping[str, Floats]  # by parameter: (sets or 1, *strata)


def prior_arguments(model: CheckedModel, prior: Prior, offsets: Ints) -> Callable[[Values], list[Floats]]:
    """Each is (sets or 1, entries). The indices are worked out once, since a sampler asks at every step."""
    entries = prior.domain.entries.take(offsets)

    def prepared(expression: Expr) -> Callable[[Values], Floats]:
        if is_static(expression):
            constant = np.array(entries.values(expression), float)[None]
            return lambda _: constant
        match expression:
            case Ref(Kind.PARAMETER, name, indices) if all(map(is_static, indices)):
                domain = model.declarations[name].domain
                at = entries.flat(indices, domain.axes).clip(0, domain.size - 1)  # outside only in a branch not taken
                return lambda values: values[name].reshape(-1, domain.size)[:, at]
            case Apply("if", (test, chosen, other)) if is_static(test) and np.ptp(entries.values(test) * 1.0) == 0:
                return prepared(chosen if entries.values(test)[0] else other)
            case Apply(operation, arguments):
                function, parts = OPERATIONS[operation].numpy, [prepared(argument) for argument in arguments]
                return lambda values: function(*[part(values) for part in parts])
        return lambda values: _by_set(model, expression, entries, values)

    functions = [prepared(argument) for argument in prior.draw.arguments]

    def arguments_at(values: Values) -> list[Floats]:
        with np.errstate(all="ignore"):
            return [np.asarray(function(values), float) for function in functions]

    return arguments_at


def _by_set(model: CheckedModel, whole_expression: Expr, own: Entries, values: Values) -> Floats:
    sets = max((len(value) for value in values.values()), default=1)

    def by_set(part: Expr) -> Expr | None:
        return replace(part, indices=(_SET, *part.indices)) if isinstance(part, Ref) else None

    def value_of(expression: Expr, entries: Entries) -> Floats:
        result = evaluate(rewrite(expression, by_set), entries.positions | {_SET: np.arange(sets)[:, None]}, lookup)
        return np.broadcast_to(result, (len(result) if result.ndim == 2 else 1, len(entries)))

    def lookup(name: str) -> Floats:
        if not isinstance(definition := model.declarations[name], Definition):
            return values[name]
        whole = np.zeros((sets, definition.domain.size))
        whole[:, definition.domain.offsets] = value_of(definition.value, definition.domain.entries)
        return whole.reshape(sets, *definition.domain.shape)

    return value_of(whole_expression, own)


def prior_parents(model: CheckedModel, priors: Mapping[str, Prior]) -> dict[tuple[str, int], set[tuple[str, int]]]:
    """For each entry whose prior reads parameters that have priors, their entries."""

    def read(expression: Expr, entries: Entries) -> Iterator[tuple[int, tuple[str, int]]]:
        for reference, where in reads(expression, entries):
            source = model.declarations[reference.name]
            offsets = where.flat(reference.indices, source.domain.axes)
            if isinstance(source, Definition):
                exists = np.isin(offsets, source.domain.offsets)
                inner = source.domain.entries.take(np.searchsorted(source.domain.offsets, offsets[exists]))
                yield from read(source.value, Entries(inner.positions, where.origin[exists]))
            elif source.name in priors:
                yield from (
                    (own, (source.name, at)) for own, at in zip(where.origin.tolist(), offsets.tolist(), strict=True)
                )

    parents: dict[tuple[str, int], set[tuple[str, int]]] = {}
    for prior in priors.values():
        for argument in prior.draw.arguments:
            for offset, parent in read(argument, prior.domain.entries):
                parents.setdefault((prior.name, offset), set()).add(parent)
    return parents


def prior_depths(model: CheckedModel, priors: Mapping[str, Prior]) -> dict[tuple[str, int], int]:
    """How many priors lie above each entry in the hierarchy, where any do. Raises graphlib.CycleError."""
    parents, depths = prior_parents(model, priors), dict[tuple[str, int], int]()
    for entry in graphlib.TopologicalSorter(parents).static_order():
        depths[entry] = max((depths[parent] + 1 for parent in parents.get(entry, ())), default=0)
    return depths
