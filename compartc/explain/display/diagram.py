"""The flow diagram: compartments, rates on the arrows, events, and what is observed."""

import re
from collections.abc import Iterable

from compartc.common.errors import CompartcError, ModelError, quote
from compartc.explain.algebra import Drivers, net_change, total_rate
from compartc.explain.display.equations import draws, equation, named, next_value, timing
from compartc.explain.display.graph_layout import GRAPHVIZ_LOCK, INK, Canvas, Line
from compartc.explain.display.latex_and_html import Html
from compartc.explain.r0.infection import Infection, distances, find_infection
from compartc.ir.expressions import Expr, Kind, references
from compartc.ir.model import Accumulator, CheckedModel, Event, Flow, Observation

_MOST_PARTS, _MOST_NOTES, _MOST_INFLUENCES, _LONGEST_LABEL = 400, 5, 3, 70
_INFECTIOUS, _OBSERVED, _EVENT = "#C2571A", "#6A4C93", "#00795A"
_SUSCEPTIBLE_BOX = {"color": "#0072B2", "fillcolor": "#DCEEF9"}
_INFECTED_BOX = {"color": _INFECTIOUS, "fillcolor": "#FCE5D4"}
_OTHER_BOX = {"color": "#4D6B5E", "fillcolor": "#E6F0EA"}
_DASHED = {"style": "dashed", "arrowhead": "vee", "arrowtail": "vee", "penwidth": "1"}


def draw(model: CheckedModel, form: str) -> bytes:
    """`form` is svg, png or pdf."""
    parts = (model.compartments, model.ordinary_variables, model.flows, model.events, model.observations)
    if sum(map(len, parts)) > _MOST_PARTS:
        raise ModelError(
            f"{quote(model.name)} has more than {_MOST_PARTS} parts, too many to draw; use strata for what repeats"
        )
    with GRAPHVIZ_LOCK:
        return _Diagram(model).canvas.render(form)


def _fits(markup: str, most: float = _LONGEST_LABEL) -> bool:
    return len(re.sub(r"<[^>]*>", "", markup)) <= most


def _ends(flow: Flow) -> tuple[list[str], list[str]]:
    change = net_change(flow)
    return [name for name, n in change.items() if n < 0], [name for name, n in change.items() if n > 0]


class _Diagram:
    def __init__(self, model: CheckedModel) -> None:
        self.model, self.write, self.canvas = model, Html(model), Canvas()
        try:
            self.infection = find_infection(model)
        except CompartcError:
            self.infection = Infection((), (), (), {})
        self.counted = {flow.name for a in model.accumulators for flow in references(a.count)}
        self.onward: dict[str, set[str]] = {}  # the arrows that point to the right so far
        self._states()
        for flow in model.flows:
            self._flow(flow)
        self._influences()
        for event in model.events:
            self._event(event)
        for observation in model.observations:
            self._observation(observation)
        self._data_read()
        self._notes()

    def _states(self) -> None:
        boxes = dict.fromkeys(self.infection.susceptible, _SUSCEPTIBLE_BOX)
        boxes |= dict.fromkeys(self.infection.infected, _INFECTED_BOX)
        for state in (*self.model.compartments, *self.model.ordinary_variables):
            whole, stages = named(self.model, state), getattr(state, "stages", 1)
            self.canvas.node(
                whole.name,
                [(self.write(whole), 22), *[(f"{stages} stages", 10)] * (stages > 1)],
                shape="box" if whole.name in self.model.compartment else "ellipse",
                style="rounded,filled",
                width="0.8",
                height="0.75",
                penwidth="1.6",
                **boxes.get(whole.name, _OTHER_BOX),
            )
        for variable in self.model.ordinary_variables:
            for name in self._read_by([variable.derivative]):
                if name != variable.name:
                    self.canvas.edge(name, variable.name, **_DASHED)

    def _arrow(self, key: object, lines: list[Line], ends: tuple[list[str], list[str]], **style: str) -> None:
        """Evaluator to the right, unless that would close a circle."""
        back = bool(distances(self.onward, ends[1]).keys() & ends[0])
        for name in ends[back]:
            self.onward.setdefault(name, set()).update(ends[not back])
        self.canvas.arrow(key, lines, ends, back=back, **{"weight": "1" if back else "20"} | style)

    def _rate(self, flow: Flow) -> list[Line]:
        """Per head of the compartment that the arrow leaves, unless it is marked as a total."""
        change, leaves = net_change(flow), bool(_ends(flow)[0]) or not net_change(flow)
        rate = self.write(flow.rate if leaves else total_rate(flow))
        if flow.delay:
            rate = self.write.phrase("after", [self.write(flow.delay)])
        if not _fits(rate):
            rate = self.write.word(flow.name)
        elif leaves and not flow.per_head:
            rate += '<font point-size="10">  (total)</font>'
        if not change or any(abs(count) > 1 for count in change.values()):
            move = f"{self.write.side(flow.sources)} → {self.write.side(flow.targets)}"
            return [(text, 11) for text in (move, self.write.scope(flow.domain)) if text and _fits(text)] + [(rate, 14)]
        return [(rate, 14)]

    def _flow(self, flow: Flow) -> None:
        (losers, gainers), canvas, key = _ends(flow), self.canvas, ("flow", flow.name)
        if not losers and not gainers:  # between the strata of one compartment
            canvas.node(key, self._rate(flow))
            canvas.attach(flow.sources[0].place.name, key, ["above", "below"], dir="both")
            return
        plain_exit = not gainers and len(flow.sources) == 1 and flow.name not in self.counted
        if plain_exit and canvas.is_free(losers[0], "below"):
            canvas.node(key, self._rate(flow))
            canvas.attach(losers[0], key, ["below"])
        else:
            self._arrow(key, self._rate(flow), (losers, gainers))

    def _influences(self) -> None:
        """From those who drive a flow without being moved by it. Many such edges would hide the flows."""
        drivers, infected, edges = Drivers(self.model, lenient=True), set(self.infection.infected), []
        for flow in self.model.flows:
            helpers = {term.place.name for term in flow.sources}
            if flow.name in self.infection.new_infections:
                helpers |= set().union(*drivers.of(flow.rate)) & infected
            if change := net_change(flow):
                edges += [(name, ("flow", flow.name)) for name in sorted(helpers - change.keys())]
        for name, key in edges if len(edges) <= _MOST_INFLUENCES else ():
            colour = _INFECTIOUS if name in infected else INK
            self.canvas.edge(name, key, color=colour, constraint="false", **_DASHED)

    def _event(self, event: Event) -> None:
        when = timing(self.write, event)
        title = self.write.word(event.name) + f" {when}" * _fits(when)
        for number, effect in enumerate(event.effects):
            source, target = ([end.name] if end else [] for end in (effect.source, effect.target))
            amount, key = (
                f"{effect.action.value.replace('set', 'set to')} {self.write(effect.amount)}",
                ("event", event.name, number),
            )
            lines = [(title, 12), *[(amount, 12)] * _fits(amount)]
            style = {"color": _EVENT, "style": "dotted", "penwidth": "2"}
            if source == target:
                self.canvas.node(key, lines, _EVENT)
                self.canvas.attach(source[0], key, ["above", "below"], dir="both", **style)
            else:
                self._arrow(key, lines, (source, target), weight="1", **style)

    def _read_by(self, expressions: Iterable[Expr]) -> list[object]:
        """The states that expressions read, with each accumulator standing for what it counts or integrates."""
        used = self.model.names_used(*expressions)
        while more := self.model.names_used(*self._integrands(used)) - used:
            used |= more
        found: list[object] = [name for name in sorted(used) if name in self.canvas]
        for name in sorted(used):
            if isinstance(accumulator := self.model.declarations[name], Accumulator):
                counted = references(accumulator.count)
                found += [("event", r.name, 0) if r.kind is Kind.EVENT else ("flow", r.name) for r in counted]
        return [key for key in dict.fromkeys(found) if key in self.canvas]

    def _integrands(self, names: set[str]) -> list[Expr]:
        return [a.integrand for a in self.model.accumulators if a.integrand and a.name in names]

    def _observation(self, observation: Observation) -> None:
        watched, key = self._read_by(observation.draw.arguments), ("observation", observation.name)
        law = observation.draw.distribution.name.replace("_", " ").replace("poisson", "Poisson")
        lines = [(self.write(named(self.model, observation)), 15), (law, 10)]
        read = self.model.names_used(*observation.draw.arguments)
        lines += [("with a delay", 10)] * any(a.delay and a.name in read for a in self.model.accumulators)
        self.canvas.node(key, lines, shape="note", style="filled", color=_OBSERVED, fillcolor="#F1ECF7")
        for anchor in watched:
            self.canvas.attach(anchor, key, ["below", "above"] * (len(watched) == 1), color=_OBSERVED, **_DASHED)

    def _data_read(self) -> None:
        """From inputs and observations to the observations that read them."""
        for owner in self.model.inputs:
            lines = [(self.write(named(self.model, owner)), 15), ("input", 10)]
            self.canvas.node(("observation", owner.name), lines, shape="note", color=_OBSERVED)
        for reader in self.model.observations:
            for name in sorted(self.model.names_used(reader.needs)) if reader.needs else ():
                self.canvas.edge(("observation", name), ("observation", reader.name), color=_OBSERVED, **_DASHED)

    def _notes(self) -> None:
        """Under the picture: the variables' equations, the draws, and the definitions that the arrows name."""
        model, write = self.model, self.write
        sloped = [variable for variable in model.ordinary_variables if not variable.next]
        lines = [f"{write.derivative(named(model, v))} = {write(v.derivative)}" for v in sloped]
        shown = {r.name for r in references(*(flow.rate for flow in model.flows))} - model.compartment.keys()
        equations = [next_value(write, v) for v in model.ordinary_variables if v.next]
        equations += [line for random in model.randoms for line in draws(write, random)]
        equations += [equation(write, noise, noise.draw) for noise in model.noises if not noise.is_white]
        equations += [equation(write, d, d.value) for d in model.definitions if d.name in shown]
        lines += [f"{line.left} {line.relation} {' '.join(line.right)} {line.remark}" for line in equations]
        if lines := [line for line in lines if _fits(line, 1.5 * _LONGEST_LABEL)][:_MOST_NOTES]:
            self.canvas.caption(lines)
