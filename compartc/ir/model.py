"""The declarations of a checked model.

Stages are already lowered. A staged compartment `E` is a `Compartment` with the role STAGES, whose last axis is
the stage, and a `Definition` named "E" that adds the stages up. `flows` keeps what the user wrote;
`transitions` is what runs.
"""

from __future__ import annotations

import enum
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from compartc.common.arrays import Floats
from compartc.common.axes import Axis
from compartc.common.clock import Clock
from compartc.common.errors import quote
from compartc.common.source import Source, Span
from compartc.ir.distributions import NOISES, Distribution
from compartc.ir.domains import Domain
from compartc.ir.expressions import Builtin, Expr, Ref, apply, references, walk
from compartc.ir.methods import DEFAULT_METHOD
from compartc.ir.splines import Spline
from compartc.tables.keys import TableKeys
from compartc.tables.reading import Reading


@dataclass(frozen=True)
class Time:
    clock: Clock
    start: float
    end: float | None
    every: float | None
    dt: float
    span: Span


class Role(enum.Enum):
    """What a declaration that the compiler adds is to its owner."""

    STAGES = "stages"  # of a compartment
    SOURCE = "source"  # of a lag: the value that it remembers
    BEFORE = "before"  # of a lag
    INTEGRAND = "integrand"  # of an accumulator
    UNDELAYED = "undelayed"  # of an accumulator with a delay: what it has counted and not yet handed to the delay
    DELAY = "delay"  # of an accumulator: one argument of its delay

    def name_for(self, owner: str) -> str:
        """With a space, so that it is no name of the user's."""
        return f"{owner} {self.value}"


@dataclass(frozen=True, eq=False)
class Declaration:
    name: str
    domain: Domain
    span: Span  # of the key
    role: Role | None = field(default=None, kw_only=True)
    owner: str | None = field(default=None, kw_only=True)  # the name of what it has its role for

    @property
    def whole_name(self) -> str:
        """Its owner's name, or else its own: "E" for the stages of E."""
        return self.owner or self.name


@dataclass(frozen=True, eq=False)
class Parameter(Declaration):
    value: Floats | None
    low: float
    high: float
    has_range: bool
    description: str


@dataclass(frozen=True, eq=False)
class Covariate(Declaration):
    stepped: bool
    times: Floats  # empty if the caller must give the table
    values: Floats | None  # (times, entries); None where `formulas` gives them
    formulas: tuple[Expr, ...]  # one for each time, where inline values use parameters
    time_column: str | None
    column: str
    spline: Spline | None = None  # gives the values; `times` are then the ends of what it covers


@dataclass(frozen=True)
class Draw:
    distribution: Distribution
    arguments: tuple[Expr, ...]  # in the order of distribution.arguments

    @property
    def mean(self) -> Expr:
        return self.distribution.mean(*self.arguments)


@dataclass(frozen=True, eq=False)
class Prior(Declaration):
    """It has its parameter's name and domain, and its own span. It is cut to the parameter's range."""

    draw: Draw


@dataclass(frozen=True, eq=False)
class Noise(Declaration):
    draw: Draw

    @property
    def is_white(self) -> bool:
        """Whether it is scaled by dt, and no plain draw."""
        return self.draw.distribution.name in NOISES


@dataclass(frozen=True, eq=False)
class Compartment(Declaration):
    initial: Expr | Draw  # entries that the guard leaves out start at 0
    stages: int = 1
    spread: bool = False  # whether the initial members are shared evenly among the stages

    @property
    def strata(self) -> tuple[Axis, ...]:
        return self.domain.axes[:-1] if self.stages > 1 else self.domain.axes


@dataclass(frozen=True, eq=False)
class Variable(Declaration):
    initial: Expr | Draw
    derivative: Expr  # of a map, its change in one step divided by dt
    next: Expr | None = None  # of a map


@dataclass(frozen=True, eq=False)
class Random(Variable):
    """A variable that only its draws change, and that is drawn under every method. These come first among them."""

    initial: Draw
    every: float | None = None
    redraw: Draw | None = None  # at each multiple of `every` after the start


@dataclass(frozen=True, eq=False)
class Definition(Declaration):
    value: Expr  # entries that the guard leaves out are 0


@dataclass(frozen=True, eq=False)
class Lag(Declaration):
    """One use of `lag(value, delay, before = ...)`. Its name is no name of the user's."""

    value: Expr
    delay: Expr  # of parameters and indices
    before: Expr | None  # of parameters and the earlier time; None for the value at the start


@dataclass(frozen=True)
class Term:
    count: int
    place: Ref  # a compartment


@dataclass(frozen=True, eq=False)
class Flow(Declaration):
    sources: tuple[Term, ...]
    targets: tuple[Term, ...]
    rate: Expr
    per_head: bool
    stages: int  # 1 unless it says "in n stages"
    text: str  # as written, on one line
    rate_span: Span
    delay: Expr | None = None  # the fixed stay of a flow with "after", whose rate is then 0


@dataclass(frozen=True, eq=False)
class Transition(Declaration):
    """One kind of jump, with stages spelt out and with what stands on both sides cancelled.

    Its domain is its flow's, followed by any stage indices. It cannot happen while something in `takes` is
    empty, or `requires` is false.
    """

    flow: Flow
    takes: tuple[Term, ...]
    gives: tuple[Term, ...]
    rate: Expr
    head: Ref | None  # the compartment that the rate is per head of; None for a total
    requires: Expr | None
    counted: bool  # False for progress from one stage to the next

    @property
    def delay(self) -> Expr | None:
        """Where there is one, the runtime moves those who are due, and nothing on the two sides is cancelled."""
        return self.flow.delay

    @property
    def total(self) -> Expr:
        """Events per unit of time."""
        return apply("*", self.rate, self.head) if self.head else self.rate


@dataclass(frozen=True, eq=False)
class Accumulator(Declaration):
    count: Expr  # sums and multiples of references to flows and events; 0 for an integral
    reset_every: float | None
    integrand: Expr | None = None
    delay: tuple[Expr, ...] | Draw | None = None  # of reports: the shares after 0, 1, 2... units of time, or its law

    @property
    def delay_arguments(self) -> tuple[Expr, ...]:
        return self.delay.arguments if isinstance(self.delay, Draw) else self.delay or ()


class Action(enum.Enum):
    FRACTION = "fraction"
    COUNT = "count"
    SET = "set"


@dataclass(frozen=True)
class Effect:
    """`source` and `target` name whole compartments (or a variable), whether or not they have stages."""

    action: Action
    source: Ref | None
    target: Ref | None
    amount: Expr


@dataclass(frozen=True, eq=False)
class Event(Declaration):
    at: tuple[Expr, ...]  # of parameters and indices
    every: Expr | None
    until: Expr | None
    when: Expr | None
    effects: tuple[Effect, ...]

    @property
    def timing(self) -> tuple[Expr, ...]:
        return tuple(part for part in (*self.at, self.every, self.until) if part is not None)


@dataclass(frozen=True, eq=False)
class Observation(Declaration):
    draw: Draw
    zero_inflation: Expr | None
    floor: Expr | None
    needs: Expr | None = None  # the sum of the inputs and observations that an entry reads: NaN if one is missing


@dataclass(frozen=True, eq=False)
class DataInput(Declaration):
    """A column of the data that observations may read."""


@dataclass(frozen=True)
class DataSection:
    file: str | None = None
    time: str | None = None
    columns: dict[str, str] = field(default_factory=dict)  # by observation or axis
    span: Span | None = None
    keys: TableKeys = field(default_factory=TableKeys)  # for `file` only


BASELINE = "baseline"  # the scenario that changes nothing


@dataclass(frozen=True, eq=False)
class Scenario:
    name: str
    description: str
    parameters: dict[str, Floats]  # NaN in the entries that it leaves as they are
    covariates: tuple[Covariate, ...]


def expressions_of(declaration: Declaration) -> Iterator[Expr]:
    """Every expression that a declaration holds, apart from its guard."""
    pending: list[object] = [v for k, v in vars(declaration).items() if k != "flow"]
    for value in pending:
        if isinstance(value, Expr):
            yield value
        elif isinstance(value, tuple):
            pending.extend(value)
        elif isinstance(value, Draw | Term | Effect):
            pending.extend(vars(value).values())


class Depends(enum.Flag):
    """What can make a value change, beyond the parameters."""

    NOTHING = 0
    TIME = enum.auto()  # t, or a linear covariate: changes between stops
    STEP = enum.auto()  # dt, or a step covariate
    STATE = enum.auto()
    NOISE = enum.auto()


@dataclass(frozen=True, eq=False)
class CheckedModel:
    name: str
    description: str
    source: Source
    time: Time
    strata: tuple[Axis, ...]
    parameters: tuple[Parameter, ...]
    covariates: tuple[Covariate, ...]
    noises: tuple[Noise, ...]
    compartments: tuple[Compartment, ...]
    variables: tuple[Variable, ...]
    definitions: tuple[Definition, ...]  # each after those it uses
    flows: tuple[Flow, ...]
    transitions: tuple[Transition, ...]
    accumulators: tuple[Accumulator, ...]
    events: tuple[Event, ...]
    observations: tuple[Observation, ...]
    data: DataSection
    initial_order: tuple[str, ...]  # the states, and the definitions that their initial values need
    readings: tuple[Reading, ...]  # of the tables for strata, parameters and covariates
    inputs: tuple[DataInput, ...] = ()
    lags: tuple[Lag, ...] = ()
    method: str = DEFAULT_METHOD
    varying: frozenset[str] = frozenset()  # parameters that differ between particles, however many entries they have
    priors: dict[str, Prior] = field(default_factory=dict)
    scenarios: tuple[Scenario, ...] = ()

    @cached_property
    def discrete_part(self) -> Variable | Noise | None:
        """A map or a plain draw, either of which puts the model in discrete time."""
        parts: list[Variable | Noise] = [v for v in self.variables if v.next]
        return next(iter(parts + [noise for noise in self.noises if not noise.is_white]), None)

    @cached_property
    def randoms(self) -> tuple[Random, ...]:
        return tuple(variable for variable in self.variables if isinstance(variable, Random))

    @cached_property
    def ordinary_variables(self) -> tuple[Variable, ...]:
        """Those that the file lists as variables."""
        return self.variables[len(self.randoms) :]

    @cached_property
    def fixed_delays(self) -> tuple[Flow | Lag, ...]:
        return (*(flow for flow in self.flows if flow.delay), *self.lags)

    @cached_property
    def timing_names(self) -> set[str]:
        """The names that decide the times of events and the fixed delays, which all particles of a job share."""
        delays = (owner.delay for owner in self.fixed_delays if owner.delay)
        return self.names_used(*delays, *(part for event in self.events for part in event.timing))

    @cached_property
    def declarations(self) -> dict[str, Declaration]:
        sections: tuple[tuple[Declaration, ...], ...] = (
            self.parameters, self.covariates, self.noises, self.compartments, self.variables,
            self.definitions, self.lags, self.flows, self.accumulators, self.events, self.observations, self.inputs,
        )  # fmt: skip
        return {declaration.name: declaration for section in sections for declaration in section}

    @cached_property
    def compartment(self) -> dict[str, Compartment]:
        """The compartments by the names that the user gave them."""
        return {compartment.whole_name: compartment for compartment in self.compartments}

    @cached_property
    def _parts(self) -> dict[tuple[str | None, Role | None], Declaration]:
        return {(d.owner, d.role): d for d in reversed(self.declarations.values())}

    def part(self, owner: Declaration, role: Role) -> Declaration:
        """The first declaration that has this role for `owner`."""
        return self._parts[owner.name, role]

    def is_stage(self, expression: Expr) -> bool:
        """Whether it reads one stage of a compartment."""
        target = self.declarations.get(expression.name) if isinstance(expression, Ref) else None
        return target is not None and target.role is Role.STAGES

    def whole_name(self, reference: Ref) -> str:
        return self.declarations[reference.name].whole_name if self.is_stage(reference) else reference.name

    @cached_property
    def _dependence(self) -> dict[str, Depends]:
        found = {"t": Depends.TIME, "dt": Depends.STEP}
        found |= {c.name: Depends.STEP if c.stepped else Depends.TIME for c in self.covariates}
        found |= {noise.name: Depends.NOISE for noise in self.noises}
        found |= {s.name: Depends.STATE for s in (*self.compartments, *self.variables, *self.accumulators, *self.lags)}
        found |= {d.name: Depends.STATE for d in (*self.observations, *self.inputs)}  # each particle has a copy
        for definition in self.definitions:
            found[definition.name] = _combine(found, (definition.value,))
        return found

    def depends(self, *expressions: Expr) -> Depends:
        return _combine(self._dependence, expressions)

    def names_used(self, *expressions: Expr, only_now: bool = False) -> set[str]:
        """The names that the expressions read, through definitions, noise, inline covariates and lags too.

        With `only_now` it follows definitions alone, and not what was drawn or happened before.
        """
        followed = Definition if only_now else Definition | Noise | Covariate | Lag
        used: set[str] = set()
        pending = list(references(*expressions))
        for reference in pending:
            if reference.name not in used:
                used.add(reference.name)
                if isinstance(self.declarations.get(reference.name), followed):
                    pending += references(*expressions_of(self.declarations[reference.name]))
        return used


def _combine(known: dict[str, Depends], expressions: tuple[Expr, ...]) -> Depends:
    result = Depends.NOTHING
    for part in walk(*expressions):
        if isinstance(part, Ref | Builtin) and part.name in known:
            result |= known[part.name]
    return result


def why_discrete(model: CheckedModel) -> str:
    part = model.discrete_part
    reason = "is a map, with 'next'" if isinstance(part, Variable) else "is a plain draw at each step"
    return f"this model is in discrete time, since {quote(part and part.name)} {reason}"
