"""The generated functions of `ode`. runtime_c/engine/block/block.h says what each does."""

from dataclasses import replace

from compartc.codegen.equations import Equations
from compartc.codegen.expressions import ATOM, Code, Form
from compartc.codegen.layout import Store
from compartc.codegen.names import comment
from compartc.codegen.parts import define
from compartc.codegen.statements import Lines, Statements, braces
from compartc.codegen.switches import Switch
from compartc.ir.derivatives import tangent
from compartc.ir.domains import Domain
from compartc.ir.expressions import ZERO, Apply, Expr, Index, Kind, Ref, Sum, all_of, apply, free_indices, is_static
from compartc.ir.model import Depends, Transition


class _Slopes(Statements):
    """Writes into the names and macros of the model's file."""

    def __init__(self, file: Statements, equations: Equations) -> None:
        vars(self).update(vars(file))
        self.equations = equations
        self.modes = {f"{switch.name} mode": switch for switch in equations.switches}
        self.guarded = {(s.index, s.guard): s for s in self.layout.pick_tables if isinstance(s, Sum)}

    def offset(self, domain: Domain, *, by_entry: bool) -> str:
        return "entry" if by_entry and domain.guard else self.flat([*map(self.index, domain.indices)], domain.axes)

    def row_of(self, reference: Ref) -> str:
        axes = self.layout.model.declarations[reference.name].domain.axes
        positions = [self._position(index, axis) for index, axis in zip(reference.indices, axes, strict=True)]
        return f"{self.layout.slots[reference.name].first} + {self.flat(positions, axes)}"

    def code(self, expression: Expr, ranges: Depends = Depends.NOTHING) -> Code:
        if isinstance(expression, Sum) and expression.guard:  # it picks what the written sum picks
            tables = self.layout.pick_tables
            tables.setdefault(expression, tables[self.guarded[expression.index, expression.guard]])
        if isinstance(expression, Ref) and (switch := self.modes.get(expression.name)):
            first = self.equations.mode_row + self.equations.first_switch[switch]
            return Code(f"OWN({first} + {self.offset(switch.domain, by_entry=True)})", Form.VECTOR)
        if isinstance(expression, Ref) and expression.kind is Kind.TANGENT:
            return Code(f"OWN({self.equations.tangent_row} + {self.row_of(expression)})", Form.VECTOR)
        return super().code(expression, ranges)

    def assignments(self) -> list[tuple[Domain, int, bool, Expr | Transition]]:
        """In order: over what, the first row, whether only picked entries have rows, and the formula."""
        equations, layout = self.equations, self.layout
        found: list[tuple[Domain, int, bool, Expr | Transition]] = [
            (step.domain, equations.gap_row + equations.first_switch[step], True, step.value)
            if isinstance(step, Switch)
            else (step.domain, layout.slots[step.name].first, False, step.value)
            for step in equations.steps
        ]
        found += [(t.domain, layout.counts.first + layout.first_transition[t], True, t) for t in equations.rates]
        return found + [(o.domain, equations.slope_row(o.name), False, s) for o, s in equations.slopes.items()]

    def flow(self, transition: Transition, rate: str) -> str:
        if transition.head:
            head = self.code(transition.head).at_least(ATOM)
            return f"IF({head} != 0.0, {rate} * {head}, 0.0)"
        occupied = all_of(apply(">", term.place, ZERO) for term in transition.takes)
        return f"cc_total_flow({rate}, {self.code(occupied).text})" if occupied else rate

    def flows(self) -> Lines:
        lines = []
        for domain, first, by_entry, formula in self.assignments():
            row = f"OWN({first} + {self.offset(domain, by_entry=by_entry)})"
            if isinstance(formula, Transition):
                rate = f"const cc_v cc_rate = {self.rate_row(formula)} = {self.value(self.equations.rates[formula])};"
                body = [rate, f"{row} = {self.flow(formula, 'cc_rate')};"]
                lines += self.loop(domain, body) if domain.indices else braces(comment(formula.name), body)
            else:
                lines += self.loop(domain, [f"{row} = {self.value(formula)};"])
        return braces("FOR_PARTICLES", lines)

    def tangents(self) -> Lines:
        def of(reference: Ref) -> Ref | None:
            return replace(reference, kind=Kind.TANGENT) if reference.name in moving else None

        moving, lines = self.equations.moving, []
        for domain, first, by_entry, formula in self.assignments():
            if isinstance(formula, Transition):
                change, head = tangent(self.equations.rates[formula], of), formula.head
                parts = [self.flow(formula, self.code(change).vector().at_least(ATOM))] if change and head else []
                parts += [f"{self.rate_row(formula)} * {self.value(of(head) or ZERO)}"] if head else []
                text = " + ".join(parts) or (self.value(change) if change else "")
            else:
                text = self.value(change) if (change := tangent(formula, of)) else ""
            row = f"OWN({self.equations.tangent_row + first} + {self.offset(domain, by_entry=by_entry)})"
            lines += self.loop(domain, [f"{row} = {text};"]) if text else []
        return braces("FOR_PARTICLES", lines)

    def balance(self) -> Lines:
        terms, lines = self.equations.terms(), []
        assert terms.values is not None
        for u in range(self.equations.controlled):
            entries = range(terms.starts[u], terms.starts[u + 1])
            parts = [f"{float(terms.values[e])!r} * cc_rows[{terms.columns[e]} * cc_stride + cc_i]" for e in entries]
            lines.append(f"cc_out[{u} * cc_stride + cc_i] = {' + '.join(parts) or 'V(0.0)'};")
        return braces("FOR(cc_i, cc_stride)", lines)

    def time_switches(self) -> Lines:
        model, switches = self.layout.model, self.equations.time_switches
        needed = self.layout.definitions_for(switch.value for switch in switches)
        lines = []
        for definition in (d for d in needed if Depends.TIME in model.depends(d.value)):
            lines += self.loop(definition.domain, [self.formula(definition, ranges=Depends.TIME)])
        for switch in switches:
            row = f"OWN({self.equations.first_time_switch[switch]} + {self.offset(switch.domain, by_entry=True)})"
            lines += self.loop(switch.domain, [f"{row} = {self.value(switch.value, ranges=Depends.TIME)};"])
        return braces("FOR_PARTICLES", lines)


class _AcrossStrata(_Slopes):
    """The lanes run along a declaration's last index, unless it has a guard."""

    lanes: Index | None = None

    def code(self, expression: Expr, ranges: Depends = Depends.NOTHING) -> Code:
        lanes = self.lanes
        is_own = isinstance(expression, Ref) and self.layout.slots[expression.name].store is Store.OWN
        if lanes is None or lanes not in free_indices(expression):
            if isinstance(expression, Ref) and is_own:
                return Code(f"V(cc_rows[{self.row_of(expression)}])", Form.VECTOR)
            return super().code(expression)
        match expression:
            case Ref(indices=(*outer, last)) if is_own and last == lanes:
                if not any(lanes in free_indices(index) for index in outer):
                    return Code(f"cc_load_lanes(cc_rows + {self.row_of(expression)})", Form.VECTOR)
            case Sum(guard=guard) if guard is None or lanes not in free_indices(guard):
                return super().code(expression)
            case Apply(operation, (first, *_)) if not is_static(first if operation == "if" else expression):
                return super().code(expression)
        self.lanes = None
        one, self.lanes = self.code(expression).number().text, lanes
        return Code(f"CC_GATHER({self.index(lanes)}, {self.size(lanes.axis)}, {one})", Form.VECTOR)

    def flows(self) -> Lines:
        lines = []
        for domain, first, by_entry, formula in self.assignments():
            self.lanes = lanes = domain.indices[-1] if domain.indices and not domain.guard else None
            if isinstance(formula, Transition):
                value = self.flow(formula, self.code(self.equations.rates[formula]).vector().at_least(ATOM))
            else:
                value = self.value(formula)
            row = f"{first} + {self.offset(domain, by_entry=by_entry)}"
            if lanes is None:
                lines += self.loop(domain, [f"cc_rows[{row}] = SCALAR({value});"])
                continue
            index, size = self.index(lanes), self.size(lanes.axis)
            store = f"CC_ACROSS({index}, {size}) cc_store_lanes(cc_rows + {row}, {value}, {size} - {index});"
            lines += self.loop(Domain(domain.indices[:-1]), [store])
        return lines


def ode_functions(file: Statements) -> dict[str, Lines]:
    """By their fields in cc_model."""
    model = file.layout.model
    if model.discrete_part:
        return {}
    equations = Equations(file.layout)
    slopes, block = _Slopes(file, equations), "cc_block *block"
    across = bool(model.strata) and not (equations.switches or model.fixed_delays)
    functions = {
        "flows": ("Flows and derivatives for ode, with the modes of its switches frozen.", block, slopes.flows()),
        "tangents": ("How those change with the state.", block, slopes.tangents()),
        "time_switches": ("What jumps with time alone, bounded over a window.", block, slopes.time_switches()),
        "balance": (
            "The slopes that the flows add up to.",
            "CC_UNUSED const cc_v *restrict cc_rows, cc_v *restrict cc_out, ptrdiff_t cc_stride",
            [] if model.strata else slopes.balance(),
        ),
        "flows_across": (
            "The flows of a single run, with lanes across strata.",
            f"{block}, CC_UNUSED double *cc_rows",
            _AcrossStrata(file, equations).flows() if across else [],
        ),
    }
    first = {"flows_across": ["CC_UNUSED const cc_frame cc = cc_all(block);"]}
    return {
        name: ["", comment(about), *define(name, arguments, body, first=first.get(name, ()))]
        for name, (about, arguments, body) in functions.items()
        if body or (name in first and across)
    }
