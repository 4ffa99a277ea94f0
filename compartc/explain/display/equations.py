"""Everything that a model says, as titled groups of equations in any notation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from compartc.common.arrays import Floats
from compartc.explain.algebra import shown_indices
from compartc.explain.display.derivatives import derivatives, shown_total
from compartc.explain.display.notation import Binding, Notation, plain_number
from compartc.ir.domains import Domain
from compartc.ir.expressions import TIME, Expr, Kind, Number, Ref, all_of, apply, operands
from compartc.ir.model import (
    Accumulator,
    Action,
    CheckedModel,
    Compartment,
    Covariate,
    Declaration,
    Depends,
    Draw,
    Effect,
    Event,
    Flow,
    Lag,
    Noise,
    Observation,
    Parameter,
    Random,
    Term,
    Variable,
)
from compartc.ir.priors import FAMILIES
from compartc.ir.splines import Spline

_MOST_LISTED, _MOST_SHARES = 4, 8


@dataclass(frozen=True)
class Equation:
    left: str
    relation: str
    right: list[str]  # pieces between which a long line may break
    remark: str = ""


@dataclass(frozen=True)
class Section:
    title: str
    equations: list[Equation]


def named(model: CheckedModel, declaration: Declaration) -> Ref:
    """A declaration as its own left-hand side."""
    name, indices = declaration.name, declaration.domain.indices
    if isinstance(declaration, Compartment):
        name, indices = declaration.whole_name, indices[: len(declaration.strata)]
    return Ref(Kind.DEFINITION, name, shown_indices(model, indices))


def sections(write: Notation) -> list[Section]:
    model = write.model
    states: tuple[Compartment | Variable, ...] = (*model.compartments, *model.ordinary_variables)
    definitions = [d for d in model.definitions if d.name not in model.compartment]
    found = {
        "Differential equations": list(_differential_equations(write)),
        f"Maps, in steps of {model.time.dt:.6g}": [next_value(write, v) for v in model.ordinary_variables if v.next],
        "Fixed stays": [_fixed_stay(write, flow) for flow in model.flows if flow.delay],
        "Definitions": [equation(write, definition, definition.value) for definition in definitions],
        "Noise": [_noise(write, noise) for noise in model.noises],
        "Random quantities": [line for random in model.randoms for line in draws(write, random)],
        "Covariates": [_covariate(write, covariate) for covariate in model.covariates],
        "Initial values": [_initial_value(write, state) for state in states],
        "Before the start": [_before(write, lag) for lag in model.lags],
        "Events": [line for event in model.events for line in _event(write, event)],
        "Accumulators": [_accumulator(write, accumulator) for accumulator in model.accumulators],
        "Inputs": [Equation(write(named(model, i)), ":", [write.word("from the data")]) for i in model.inputs],
        "Observations": [_observation(write, observation) for observation in model.observations],
        "Priors": [prior_equation(write, p) for p in model.parameters if p.name in model.priors],
    }
    return [Section(title, equations) for title, equations in found.items() if equations]


def transition_rows(write: Notation) -> list[tuple[str, str, str, str]]:
    """Each flow's name, what it moves, its events per unit of time, and a remark."""
    return [
        (
            write.word(flow.name),
            f"{write.side(flow.sources)} {write.sign('->')} {write.side(flow.targets)}".strip(),
            write(shown_total(flow) if flow.stages == 1 else _last_stage_rate(write, flow.name)),
            write.phrase([part for part in (write.scope(flow.domain), _wait(write, flow)) if part]),
        )
        for flow in write.model.flows
    ]


def _wait(write: Notation, flow: Flow) -> str:
    if flow.delay:
        return write.phrase("after a stay of", [write(flow.delay)])
    return write.word(f"after {flow.stages} stages") if flow.stages > 1 else ""


def _last_stage_rate(write: Notation, name: str) -> Expr:
    return next(transition.total for transition in write.model.transitions if transition.name == name)


def parameter_value(write: Notation, value: Floats | None) -> str:
    """A few values in full, and many by their range."""
    if value is None:
        return write.word("not given")
    low, high = (write(Number(float(f"{end:.6g}"))) for end in (value.min(), value.max()))
    if value.min() == value.max():
        return write(Number(value.min()))
    if value.ndim == 1 and len(value) <= _MOST_LISTED:
        return write.phrase([write(Number(entry)) for entry in value])
    return write.phrase([low], "to", [high])


def equation(write: Notation, declaration: Declaration, value: Expr | Draw) -> Equation:
    guard = declaration.domain.guard
    if guard and isinstance(declaration, Compartment) and declaration.stages > 1:
        guard = all_of(operands(guard, "and")[:-1])  # the last is lowering's, which picks the first stage
    left, remark = write(named(write.model, declaration)), write.scope(Domain((), guard))
    if isinstance(value, Draw):
        return Equation(left, write.sign("~"), [write(value)], remark)
    for operation, least in (("+", Binding.SUM), ("or", Binding.OR)):
        if len(parts := operands(value, operation)) > 1:
            following = least if operation == "or" else Binding.PRODUCT
            rest = [f"{write.sign(operation)} {write(part, following)}" for part in parts[1:]]
            return Equation(left, "=", [write(parts[0], least), *rest], remark)
    return Equation(left, "=", [write(value)], remark)


def prior_equation(write: Notation, parameter: Parameter) -> Equation:
    prior, ends = write.model.priors[parameter.name], (parameter.low, parameter.high)
    support = FAMILIES[prior.draw.distribution.name].support
    low, high = support(*(a.value if isinstance(a, Number) else np.nan for a in prior.draw.arguments))
    is_whole = (ends[0] == -np.inf or ends[0] <= low) and (ends[1] == np.inf or high <= ends[1])
    cut = write.phrase("cut to between", [write(Number(ends[0]))], "and", [write(Number(ends[1]))])
    return replace(equation(write, prior, prior.draw), remark="" if is_whole else cut)


def _with_remark(write: Notation, line: Equation, *remarks: str) -> Equation:
    return replace(line, remark=write.phrase([part for part in (line.remark, *remarks) if part]))


def next_value(write: Notation, variable: Variable) -> Equation:
    assert variable.next
    return replace(equation(write, variable, variable.next), left=write.next(named(write.model, variable)))


def _fixed_stay(write: Notation, flow: Flow) -> Equation:
    assert flow.delay
    source, then = write(flow.sources[0].place), write(apply("-", TIME, flow.delay))
    right = write.phrase("the arrivals in", [source], "at", [then], "that no other exit has taken")
    return Equation(write(shown_total(flow)), "=", [right], write.scope(flow.domain))


def _before(write: Notation, lag: Lag) -> Equation:
    left, value = write.earlier(lag.value, lag.delay), lag.before or lag.value
    if lag.before is None:
        right = write.phrase([write(value, Binding.PRODUCT)], "at the start")
    else:
        right = write(value) if write.model.depends(value) is Depends.NOTHING else write.earlier(value, lag.delay)
    early = apply("<", apply("-", TIME, lag.delay), Number(write.model.time.start))
    return Equation(left, "=", [right], write.phrase("while", [write(early)]))


def _noise(write: Notation, noise: Noise) -> Equation:
    line = equation(write, noise, noise.draw)
    return line if noise.is_white else _with_remark(write, line, write.word("drawn at each step"))


def draws(write: Notation, random: Random) -> Iterator[Equation]:
    first = "at the start" if random.redraw else "drawn once"
    yield _with_remark(write, equation(write, random, random.initial), write.word(first))
    if random.redraw and random.every:
        read = write.model.names_used(*random.redraw.arguments)
        before = ", from the values before" * any(other.name in read for other in write.model.randoms)
        later = write.word(f"then every {plain_number(random.every)}{before}")
        yield _with_remark(write, equation(write, random, random.redraw), later)


def _initial_value(write: Notation, state: Compartment | Variable) -> Equation:
    line = equation(write, state, state.initial)
    is_spread = isinstance(state, Compartment) and state.spread and state.stages > 1
    return _with_remark(write, line, write.word("shared evenly among the stages")) if is_spread else line


def _differential_equations(write: Notation) -> Iterator[Equation]:
    model = write.model
    for derivative in derivatives(model):
        signs = {1: "+", -1: write.sign("-")}
        pieces = [f"{signs[sign]} {write(term, Binding.PRODUCT)}" for sign, term in derivative.terms] or ["+ 0"]
        pieces[0] = pieces[0].removeprefix("+ ") if pieces[0][0] == "+" else pieces[0].replace(" ", "", 1)
        remark = ""
        if derivative.stages:
            index, last = derivative.stages
            remark = write.phrase("for", [f"{write(index)} = 2"], "to", [str(last)])
        yield Equation(write.derivative(derivative.state), "=", pieces, remark)
    for variable in (v for v in model.ordinary_variables if not v.next):
        line = equation(write, variable, variable.derivative)
        yield Equation(write.derivative(named(write.model, variable)), "=", line.right, line.remark)
    for compartment in model.compartments:
        if compartment.stages > 1:
            whole, count = named(write.model, compartment), compartment.stages
            stages = [
                write(Ref(Kind.COMPARTMENT, compartment.name, (*whole.indices, Number(stage))))
                for stage in (range(count) if count <= 3 else (0, count - 1))
            ]
            between = " + " if count <= 3 else f" + {write.word('...')} + "
            yield Equation(write(whole), "=", [between.join(stages)])


def _time(write: Notation, time: float) -> str:
    dates = write.model.time.clock.dates(np.array([time]))
    return f"{time:.8g}" if dates is None else str(dates[0])


def _spline(write: Notation, spline: Spline) -> str:
    basis, start = f"{spline.size} B-splines of degree {spline.degree}", _time(write, spline.start)
    if spline.periodic:
        return f"{basis}, with period {spline.length:.8g} from {start}"
    return f"{basis}, from {start} to {_time(write, spline.start + spline.length)}"


def _covariate(write: Notation, covariate: Covariate) -> Equation:
    left, times = write(named(write.model, covariate)), covariate.times
    if covariate.spline:
        return Equation(left, "=", [write.word(_spline(write, covariate.spline))])
    kind = "held between" if covariate.stepped else "linear between"
    if not len(times):
        return Equation(left, "=", [write.word("a table that is given with each run")])
    if len(times) > _MOST_LISTED or covariate.domain.size > 1:
        extent = f"{len(times)} values, from {_time(write, times[0])} to {_time(write, times[-1])}"
        return Equation(left, "=", [write.word(f"{kind} {extent}")])
    values = covariate.formulas if covariate.values is None else [Number(v) for v in covariate.values[:, 0]]
    word = "from" if covariate.stepped else "at"
    pieces = [write.phrase([write(v)], f"{word} {_time(write, t)}") for v, t in zip(values, times, strict=True)]
    remark = "" if covariate.stepped else write.word("and linear between")
    return Equation(left, "=", [write.phrase(pieces)], remark)


def timing(write: Notation, event: Event) -> str:
    if event.when:
        return write.phrase("when", [write(event.when)])
    parts: list[str | list[str]] = ["at", [write(time) for time in event.at]]
    for word, value in (("and every", event.every), ("until", event.until)):
        parts += [word, [write(value)]] if value else []
    return write.phrase(*parts)


def _effect(write: Notation, effect: Effect) -> str:
    source, target = (write.side([Term(1, end)] if end else []) for end in (effect.source, effect.target))
    if effect.action is Action.SET:
        return write.phrase([target], "becomes", [write(effect.amount)])
    move = f"{source} {write.sign('->')} {target}".strip()
    return write.phrase([move], f"with {effect.action.value}", [write(effect.amount)])


def _event(write: Notation, event: Event) -> Iterator[Equation]:
    remark = write.phrase([part for part in (timing(write, event), write.scope(event.domain)) if part])
    for effect in event.effects:
        yield Equation(write.word(event.name), ":", [_effect(write, effect)], remark)


def _accumulator(write: Notation, accumulator: Accumulator) -> Equation:
    every = accumulator.reset_every
    since = f"reset every {plain_number(every)}" if every else "since the last output"
    remark = write.phrase([part for part in (write.word(since), write.scope(accumulator.domain)) if part])
    if accumulator.integrand:
        pieces = [write.phrase("the integral of", [write(accumulator.integrand)])]
    else:
        pieces = [write.phrase("the count of", [write(accumulator.count)])]
    if isinstance(accumulator.delay, Draw):
        pieces = [write.phrase(pieces, "with a delay of", [write(accumulator.delay)])]
    elif accumulator.delay:
        shares = [write(share) for share in accumulator.delay]
        if len(shares) > _MOST_SHARES:
            shares[_MOST_SHARES - 2 : -1] = [write.word("...")]
        last = len(accumulator.delay) - 1
        pieces = [write.phrase(pieces, "in the shares", shares, f"at delays of 0 to {last}")]
    return Equation(write(named(write.model, accumulator)), "=", pieces, remark)


def _observation(write: Notation, observation: Observation) -> Equation:
    line = equation(write, observation, observation.draw)
    options = {
        "with zero inflation": observation.zero_inflation,
        "with a likelihood floor of": observation.floor,
    }
    extras = [write.phrase(words, [write(value)]) for words, value in options.items() if value]
    return Equation(line.left, line.relation, line.right, write.phrase([*filter(None, [line.remark]), *extras]))
