"""Warnings that an accumulator does not count over the period that a report covers, with what to change."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.clock import DAYS_PER_UNIT
from compartc.common.errors import listing, quote, warn
from compartc.common.source import Report, Span
from compartc.ir.counting import Covers, accumulators_reported, counting_of
from compartc.ir.expressions import Kind, references
from compartc.ir.model import Accumulator, CheckedModel, Observation
from compartc.run.advice.counted_time import Cause, Mismatch, Reports
from compartc.run.advice.spacing import named_period, usual_period
from compartc.run.arguments.data import Data
from compartc.run.plan.plan import Plan
from compartc.run.program import Program
from compartc.syntax.outline import Items, Mapping, Text, Value, read_outline
from compartc.tables.reading import GAPS

_CAUSES = {
    Cause.FIRST_PERIOD: "it counts from the start of the run",
    Cause.MISSING_ROW: "a row may be missing",
    Cause.ROWS_BETWEEN: "it is zeroed at every row, even one with no value",
    Cause.SPACING_CHANGES: "it is zeroed at every row, even one with no value",
    Cause.OUT_OF_PHASE: "resets are counted from the start",
    Cause.OTHER_PERIOD: "its reset_every is not the spacing of the reports",
}


def warn_of_data_periods(program: Program, data: Data) -> bool:
    """Returns whether it warned."""
    if not program.model.accumulators or program.memo.get("data with matching periods") is data:
        return False
    readers: dict[Accumulator, list[Reports]] = {}
    for observation in program.model.observations:
        if accumulators := accumulators_reported(program.model, observation):
            series = list(reports_of(program, data, observation))
            for accumulator in accumulators:
                readers.setdefault(accumulator, []).extend(series)
    # The reader has told of the gaps that 'absent: 0' left, and 'every' mends them.
    told = Cause.MISSING_ROW if data.reading and GAPS in data.reading.warnings else None
    warned = _warn(program.model, readers, None, told)
    if not warned and data is program.memo.get("data"):
        program.memo["data with matching periods"] = data
    return warned


def warn_of_periods(
    model: CheckedModel,
    times: Floats,
    start: float | None = None,
    *,
    chosen: bool = False,
    zeroed_at_outputs: bool = True,
) -> bool:
    """Returns whether it warned. Among times that the caller has `chosen`, uneven gaps are taken as meant."""
    if not model.accumulators or len(times) < 2 + chosen:
        return False
    gaps = np.diff(times)
    if chosen and np.ptp(gaps) > 0.01 * gaps.min() and not _monthly(model, times):
        return False
    readers = {
        accumulator: [Reports(observation.name, model.time, times, np.ones(len(times), bool))]
        for observation in model.observations
        for accumulator in accumulators_reported(model, observation)
        if zeroed_at_outputs or accumulator.reset_every
    }
    return _warn(model, readers, start)


def warn_of_forecast_periods(plan: Plan, data: Data, recorded: list[str]) -> None:
    """Warns where forecasts of an observation cover another period than its reports did."""
    model, clock = plan.program.model, plan.program.model.time.clock
    period = named_period(clock, data.period) or usual_period(clock, data.times)
    warn_of_periods(model, plan.times, plan.start, chosen=True, zeroed_at_outputs=not (period and period.steady))
    for observation in (o for o in model.observations if period and period.steady and o.name in recorded):
        assert period
        counting, spans = counting_of(model, observation.name), np.diff(plan.times, prepend=plan.start)
        wrong = np.flatnonzero((spans > plan.slack) & (np.abs(spans / period.length - 1) > 0.12))
        if counting.covers is Covers.COUNT and len(wrong):
            name, accumulator = quote(observation.name), counting.accumulators[0]
            which = f"each forecast of {name} covers"
            if len(wrong) < (spans > plan.slack).sum() or np.ptp(spans[wrong]) > 0.12 * spans[wrong].min():
                which = f"the forecast of {name} at {listing(map(clock.show, plan.times[wrong]), 4)} covers"
            first = clock.show(plan.start + period.length)
            hint = "to compare them with the data, space the times as the data are" + f", and begin at {first}" * (
                not period.months
            )
            warn(
                f"{which} {listing(dict.fromkeys(f'{span:.6g}' for span in spans[wrong]), 4)}, where each report "
                f"covered {period.length:.6g}, since {quote(accumulator.name)} is zeroed at each output\n"
                f"{accumulator.span.show(hint)}"
            )
            return


def _monthly(model: CheckedModel, times: Floats) -> bool:
    period = usual_period(model.time.clock, times)
    return bool(period and period.months and np.ptp(np.diff(times)) < 0.12 * period.length)


def reports_of(program: Program, data: Data, observation: Observation) -> Iterator[Reports]:
    model, domain = program.model, observation.domain
    values, sides = (array.reshape(len(data.times), -1) for array in data.limits_of(program, observation))
    values = np.where(sides < 0, 0, values)  # the least that a censored count can be
    present, groups = ~np.isnan(values), dict[bytes, list[int]]()
    for offset in domain.offsets.tolist():
        groups.setdefault(present[:, offset].tobytes(), []).append(offset)
    states = {state.name for state in (*model.compartments, *model.ordinary_variables, *model.accumulators)}
    counts_only = len(states & model.names_used(*observation.draw.arguments)) == 1
    named = named_period(model.time.clock, data.period)
    for offsets in groups.values():
        if (rows := present[:, offsets[0]]).any():
            name = observation.name if len(groups) == 1 else domain.entry_name(observation.name, offsets[0])
            totals = values[:, offsets][rows].sum(axis=1)
            censored = np.count_nonzero(sides[:, offsets][rows], axis=1) > 0
            yield Reports(name, model.time, data.times, rows, totals, named, counts_only, censored)


def _warn(
    model: CheckedModel, readers: dict[Accumulator, list[Reports]], resumed: float | None, told: Cause | None = None
) -> bool:
    messages: dict[str, str] = {}  # by their advice, since one change of the start may mend several accumulators
    for accumulator, series in readers.items():
        # Only resets at outputs begin again where a forecast does.
        start = model.time.start if resumed is None or accumulator.reset_every else resumed
        for reports in series:
            if (mismatch := reports.mismatch(start, accumulator.reset_every)) and mismatch.cause is not told:
                finding = _Finding(model, accumulator, reports, mismatch, series, start)
                advice = finding.advice()
                messages.setdefault(advice, f"{finding.complaint()}\n{advice}")
                break
    for message in messages.values():
        warn(message)
    return bool(messages)


@dataclass(frozen=True)
class _Finding:
    model: CheckedModel
    accumulator: Accumulator
    reports: Reports
    mismatch: Mismatch
    readers: list[Reports]  # all that read the accumulator
    start: float

    def complaint(self) -> str:
        found, name, reports = self.mismatch, quote(self.accumulator.name), quote(self.reports.name)
        when = self.model.time.clock.show(found.time)
        if found.cause is Cause.ON_START:
            has_events = any(reference.kind is Kind.EVENT for reference in references(self.accumulator.count))
            holds = "holds only what events move at that moment" if has_events else "is 0 whatever the parameters"
            return (
                f"the first report of {reports} falls on the start, time {when}, where the accumulator {name} {holds}"
            )
        if found.cause is Cause.RUNNING_TOTALS:
            return (
                f"the values of {reports} never fall, so they may be running totals, "
                f"but the accumulator {name} covers only {found.covered:.6g} at time {when}"
            )
        return (
            f"the accumulator {name} covers a {'longer' if found.covered > found.wanted else 'shorter'} period at "
            f"time {when} than a report of {reports} seems to ({found.covered:.6g} against {found.wanted:.6g}): "
            f"{_CAUSES[found.cause]}"
        )

    def advice(self) -> str:
        found, place = self.mismatch, self.accumulator.span
        if found.cause is Cause.RUNNING_TOTALS:
            hint = f"if they are, give their differences as the data, or else write {self._declaration('1e9')}"
            return place.show(hint)
        if found.cause is Cause.SPACING_CHANGES:
            return place.show("if a report covers all the time since the last, remove the rows with no value")
        if found.period is None:
            return self._start_span().show("move the start back by the period that the report covers")
        begins = self._time_text(found.time - found.wanted)
        row = f"add the time {begins}" if self.reports.values is None else f"add a row of NA at {begins}"
        can_add = found.covered > found.wanted and self.accumulator.reset_every is None
        if self.start != self.model.time.start:  # a forecast, whose start is the last data
            first = self._time_text(self.start + found.wanted)
            return place.show(f"{row} before the others" if can_add else f"for whole periods, begin at {first}")
        if changes := self._changes():
            return changes + self._other_way(row if can_add else None)
        if can_add:
            return place.show(f"{row}, and wherever else a report's period begins")
        if found.cause in (Cause.ON_START, Cause.FIRST_PERIOD) and self.accumulator.reset_every is None:
            return self._start_span().show(f"if it covers {found.wanted:.6g}, write start: {begins}")
        without = "remove reset_every, and " * bool(self.accumulator.reset_every)
        return place.show(f"no reset_every fits these times; {without}keep rows only where a period begins or ends")

    def _other_way(self, row: str | None) -> str:
        """What to do if the model is right as it is."""
        found = self.mismatch
        if row and found.cause is Cause.MISSING_ROW:
            return f"\nOr keep the model, and {row} and in any other gap. If the report covers the gap, all is well."
        if row:
            return f"\nOr keep the model, and {row}."
        if found.cause in (Cause.ON_START, Cause.FIRST_PERIOD) and self.reports.values is not None:
            return "\nOr keep the model, and make the first value NA."
        if found.cause is Cause.ROWS_BETWEEN:
            return f"\nIf a report covers only its own row, write reset_every: {found.covered:.10g}."
        if found.cause is Cause.OTHER_PERIOD and found.wanted > 1.5 * (self.accumulator.reset_every or 0):
            return "\nIf reset_every is right, add rows of NA for the periods with no report."
        return ""

    def _changes(self) -> str | None:
        """The least change to the model file after which the reports match, shown at its places."""
        own = self.accumulator.reset_every
        resets: list[tuple[str | None, float | None]] = [(None, own), *self._period_texts()]
        resets += [("", None)] * (own is not None)
        for reset, every in resets:
            for start in (self.start, *self._starts()):
                if self.reports.mismatch(start, every):
                    continue
                shown = []
                if start != self.start:
                    shown.append(self._start_span().show(f"write start: {self._time_text(start)}"))
                if reset is not None:
                    shown.append(self.accumulator.span.show(self._reset_hint(reset, start, every)))
                return "\n".join([*shown, *self._effects_of(start, every)])
        return None

    def _effects_of(self, start: float, every: float | None) -> Iterator[str]:
        for other in self.readers if every and start != self.start else ():
            if other.mismatch(start, every) and not other.mismatch(self.start, every):
                yield f"But the periods of {quote(other.name)} end at other times, and no one start suits both."
                break
        if start != self.start and self.model.time.clock.origin is not None:
            yield "Times that are written as numbers count from the start, and so move with it."
        late = [c.name for c in self.model.covariates if len(c.times) and start < c.times[0] <= self.start]
        if late:
            yield f"The values of {listing(map(quote, late))} must then begin as early."

    def _reset_hint(self, reset: str, start: float, every: float | None) -> str:
        own = self.accumulator.reset_every
        if any(other.mismatch(start, every) and not other.mismatch(start, own) for other in self.readers):
            renamed = self._declaration(reset).replace(self.accumulator.name, f"{self.accumulator.name}_2", 1)
            return f"other reports need it as it is, so add {renamed} and let {quote(self.reports.name)} read that"
        return f"write {self._declaration(reset)}"

    def _starts(self) -> Iterator[float]:
        """Starts that lie a whole number of periods before the reports, and not after the first row."""
        period, reports = self.mismatch.period, self.reports
        assert period
        first = reports.times[0]
        count = max(1, math.floor((first - self.start) / period.length + 1e-6))
        count = max(count, math.ceil((first - reports.rows[0]) / period.length - 1e-6))
        if count == 1:
            yield first - period.lengths(self.model.time.clock, reports.times)[0]
        elif not period.months:
            yield first - count * period.length

    def _period_texts(self) -> Iterator[tuple[str, float]]:
        """Ways to write the period, with their values. A rounded one would drift away from the reports."""
        period = self.mismatch.period
        assert period
        if not period.months:
            if math.isclose(short := float(f"{period.length:.6g}"), period.length, rel_tol=1e-10):
                yield f"{short:g}", short
            if (unit := DAYS_PER_UNIT.get(str(self.model.time.clock.unit))) and (days := round(period.length * unit)):
                yield f"{days}/{unit:g}", days / unit
            if fraction := Fraction(period.length).limit_denominator(2000):
                yield str(fraction), float(fraction)

    def _time_text(self, time: float) -> str:
        dates = self.model.time.clock.dates(np.array([time]))
        return f"{round(time, 12) + 0:.15g}" if dates is None else str(dates[0])

    def _section(self, name: str) -> tuple[tuple[Text, Value], ...]:
        """A section as it is written, which the checked model does not keep."""
        section = _value(read_outline(self.model.source, Report()), name)
        return section.pairs if isinstance(section, Mapping) else ()

    def _start_span(self) -> Span:
        spans = (key.span.to(value.span) for key, value in self._section("time") if key.value == "start")
        return next(spans, self.model.time.span)

    def _declaration(self, reset_every: str) -> str:
        at = self.accumulator.span.start
        key, value = next(pair for pair in self._section("accumulators") if pair[0].span.start <= at < pair[0].span.end)
        pairs = [(k.value, v) for k, v in value.pairs] if isinstance(value, Mapping) else [("count", value)]
        kept = [f"{name}: {_inline(part)}" for name, part in pairs if name in ("count", "integral", "delay")]
        return f"{key.span.text}: {{{', '.join(kept + [f'reset_every: {reset_every}'] * bool(reset_every))}}}"


def _inline(value: Value) -> str:
    """As it must be written between braces."""
    if isinstance(value, Items):
        return f"[{', '.join(map(_inline, value.items))}]"
    text = " ".join(value.value.split()) if isinstance(value, Text) else "..."
    return "'" + text.replace("'", "''") + "'" if "[" in text or "," in text else text


def _value(mapping: Value, name: str) -> Value | None:
    pairs = mapping.pairs if isinstance(mapping, Mapping) else ()
    return next((value for key, value in pairs if key.value == name), None)
