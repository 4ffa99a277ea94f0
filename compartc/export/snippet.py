"""One C snippet, which declares what its expressions read before it uses them."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import numpy as np

from compartc.export.code import Code, braces, dimensions, number, wrapped
from compartc.export.distributions import call
from compartc.export.inputs import Inputs
from compartc.ir.expressions import Expr, Kind, Ref, references
from compartc.ir.model import (
    Covariate,
    DataInput,
    Declaration,
    Definition,
    Noise,
    Observation,
    Parameter,
    Transition,
    expressions_of,
)
from compartc.ir.splines import Spline

_LARGEST_ON_STACK = 1000
_COUNTED = (Kind.FLOW, Kind.EVENT)


class Snippet(Code):
    def __init__(self, inputs: Inputs, *, read_only: bool = False) -> None:
        super().__init__(inputs.names)
        self.inputs, self.model, self._read_only = inputs, inputs.model, read_only
        self.in_step = False  # only there is dt the step's length, and noise drawn
        self.clipped: set[str] = set()  # accumulators that are read as at least 0
        self.writes_observations = False
        self._provided: set[str] = set()

    def builtin(self, name: str) -> str:
        return repr(self.inputs.dt) if name == "dt" and not self.in_step else name

    def reference(self, ref: Ref) -> str:
        name = self.count_of(ref.name) if ref.kind in _COUNTED else self.names.of(self.declared(ref))
        text = name + self.subscripts(ref.indices)
        return f"fmax2({text}, 0)" if ref.name in self.clipped else text

    def declared(self, ref: Ref) -> Declaration:
        return self.model.declarations[ref.name]

    def count_of(self, transition: str) -> str:
        return self.names.own(transition, Transition)

    def entry(self, declaration: Declaration, name: str | None = None) -> str:
        """The entry that a loop over the declaration's own indices is at."""
        return (name or self.names.of(declaration)) + self.subscripts(declaration.domain.indices)

    def each(self, declaration: Declaration) -> AbstractContextManager[None]:
        """The loops over a declaration's picked entries."""
        return self.loops(declaration.domain.indices, declaration.domain.guard)

    def fill(self, declaration: Declaration, value: str, name: str | None = None) -> None:
        with self.loops(declaration.domain.indices):
            self.line(f"{self.entry(declaration, name)} = {value};")

    def declare(self, name: str, shape: tuple[int, ...]) -> None:
        """A local that starts at 0."""
        if np.prod(shape) > _LARGEST_ON_STACK:
            self.line(f"static double {name}{dimensions(shape)};")
            self.line(f"memset({name}, 0, sizeof {name});")
        else:
            self.line(f"double {name}{dimensions(shape)} = {'{0}' if shape else 0};")

    def point(self, name: str, first: str, shape: tuple[int, ...], *, read_only: bool) -> None:
        """An array over entries that pomp keeps side by side."""
        kind = "const double" if read_only else "double"
        if len(shape) == 1:
            self.line(f"{kind} *{name} = &{first};")
        else:
            self.line(f"{kind} (*{name}){dimensions(shape[1:])} = (void *) &{first};")

    @contextmanager
    def moment(self, header: str = "") -> Iterator[None]:
        """A block whose definitions are forgotten at its end, since the time or the state then moves on."""
        before = set(self._provided)
        with self.block(header):
            yield
        self._provided = before

    def need(self, *expressions: Expr) -> None:
        self.provide(*self._read_by(*expressions))

    def provide(self, *declarations: Declaration) -> None:
        pending = list(reversed(declarations))
        while pending:
            if (last := pending[-1]).name in self._provided:
                pending.pop()
            elif waiting := [d for d in self._inputs_of(last) if d.name not in self._provided]:
                pending += reversed(waiting)
            else:
                self._provided.add(last.name)
                self._define(pending.pop())

    def _read_by(self, *expressions: Expr) -> list[Declaration]:
        return [self.declared(ref) for ref in references(*expressions) if ref.kind not in _COUNTED]

    def _inputs_of(self, declaration: Declaration) -> list[Declaration]:
        derived = isinstance(declaration, Definition | Covariate | Noise)
        return self._read_by(*expressions_of(declaration)) if derived else []

    def _define(self, declaration: Declaration) -> None:
        name, shape = self.names.of(declaration), declaration.domain.shape
        if isinstance(declaration, Definition):
            with self._local(declaration) as target:
                self.line(f"{target} = {self.value(declaration.value)};")
        elif isinstance(declaration, Noise):
            with self._local(declaration) as target:
                self.line(f"{target} = {self._noise(declaration)};")
        elif isinstance(declaration, Covariate) and not self.inputs.in_table(declaration):
            self._look_up(declaration)
        elif isinstance(declaration, DataInput):
            times = f"{len(self.inputs.data.times)}, {self.names.own('input_times')}"
            with self._local(declaration) as target:
                row = self.entry(declaration, self.names.own(f"{declaration.name}_values"))
                self.line(f"{target} = input_value(t, {times}, {row});")
        elif shape and isinstance(declaration, Parameter):
            # By name, because the caller may give parameters in any order.
            entries = np.array(self.names.entries(declaration)).reshape(shape)
            self.line(wrapped(f"const double {name}{dimensions(shape)} = {braces(entries)};"))
        elif shape:
            read_only = self._read_only or isinstance(declaration, Covariate)
            read_only &= not (self.writes_observations and isinstance(declaration, Observation))
            self.point(name, self.names.entries(declaration)[0], shape, read_only=read_only)

    @contextmanager
    def _local(self, declaration: Declaration) -> Iterator[str]:
        """Declares it, and gives what to assign to within its loops."""
        if declaration.domain.indices:
            self.declare(self.names.of(declaration), declaration.domain.shape)
            with self.each(declaration):
                yield self.entry(declaration)
        else:
            yield f"double {self.names.of(declaration)}"

    def _noise(self, noise: Noise) -> str:
        if not self.in_step:
            return self.value(noise.draw.mean)
        if not noise.is_white:
            return call(self, noise.draw)
        if noise.draw.distribution.name == "brownian":
            return "norm_rand() / sqrt(dt)"
        return f"rgammawn({self.value(noise.draw.arguments[0])}, dt) / dt"

    def knots_of(self, covariate: Covariate) -> str:
        """The number of a covariate's knots and their times, as arguments."""
        return f"{len(self.inputs.knots(covariate).times)}, {self.names.own(f'{covariate.name}_times')}"

    def _look_up(self, covariate: Covariate) -> None:
        knots, values = self.inputs.knots(covariate), self.names.own(f"{covariate.name}_values")
        if self.in_step and (not knots.spline.periodic if knots.spline else not covariate.stepped):
            last = number(knots.times[-1])
            self.line(f'if (t + dt > {last} + TIME_SLACK) err("{self.names.of(covariate)} ends at {last}");')
        if knots.spline:
            self._spline(covariate, knots.spline)
            return
        with self._local(covariate) as target:
            if knots.values is None:
                formulas = ", ".join(map(self.value, covariate.formulas))
                self.line(f"const double {values}[] = {{{formulas}}};")
            row = values if knots.values is None else self.entry(covariate, values)
            function = "step_value" if covariate.stepped else "linear_value"
            self.line(f"{target} = {function}(t, {self.knots_of(covariate)}, {row});")

    def _spline(self, covariate: Covariate, spline: Spline) -> None:
        name, at = self.names.of(covariate), f"(t - ({number(spline.start)})) / {spline.spacing!r}"
        self.declare(name, covariate.domain.shape)
        self.line(f"spline_basis({at}, {spline.periodic:d}, {spline.size}, {spline.degree}, {name});")


def covariate_arrays(inputs: Inputs) -> list[str]:
    """The globals behind the covariates and inputs that the snippets look up themselves."""
    arrays = {}
    for covariate in inputs.model.covariates:
        if not inputs.in_table(covariate) and not (knots := inputs.knots(covariate)).spline:
            arrays[f"{covariate.name}_times"] = knots.times
            if knots.values is not None:
                arrays[f"{covariate.name}_values"] = knots.values.T.reshape(*covariate.domain.shape, -1)
    if (rest := inputs.data.inputs) is not None:
        arrays["input_times"] = inputs.data.times
        for owner in inputs.model.inputs:
            own, rest = np.hsplit(rest, [owner.domain.size])
            arrays[f"{owner.name}_values"] = own.T.reshape(*owner.domain.shape, -1)
    return [
        wrapped(
            f"static const double {inputs.names.own(wish)}{dimensions(values.shape)} = "
            f"{braces(np.where(np.isnan(values), 'NAN', np.vectorize(number, otypes=[object])(values)))};"
        )
        for wish, values in arrays.items()
    ]
