"""Sets simulated observations beside the data's, cell by cell, and scores them."""

from collections.abc import Mapping

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.common.axes import distinct_names
from compartc.common.clock import DAYS_PER_UNIT, Clock
from compartc.common.errors import DataError, listing, quote, warn
from compartc.common.names import free_name
from compartc.ir.counting import Covers, accumulators_reported, counting_of
from compartc.ir.model import Accumulator, Flow, Observation, expressions_of
from compartc.run.advice.counted_time import Cause, Reports
from compartc.run.advice.covered import covered_times
from compartc.run.advice.periods import reports_of
from compartc.run.advice.spacing import in_a_run, named_period, usual_period
from compartc.run.arguments.data import Data, columns_of
from compartc.run.driver.recording import labels_of
from compartc.run.plan.plan import Plan
from compartc.run.program import Program
from compartc.scores.rules import score_draws
from compartc.tables.delimited import Columns

_BEFORE_STRATA = ("origin", "origin_date", "ahead", "time", "date", "observation")
_AFTER_STRATA = ("observed", "wis", "crps", "in_50", "in_95")
_LEAST_SLACK = 0.03


def score_table(
    plan: Plan, arrays: Mapping[str, Floats], inputs: Floats | None, data: Data, past: Data | None
) -> Columns:
    """A row for each value of the data at an output time. `past` is the data that a forecast follows."""
    data.refuse_replicates("scoring")
    model = plan.program.model
    observations = [o for o in model.observations if o.name in arrays]
    if not observations:
        raise DataError(f"no observation was recorded; name {listing(o.name for o in model.observations)} in record=")
    outputs, rows = _match_times(plan, data)
    for observation in observations if inputs is not None else ():
        assert inputs is not None
        seen = np.asarray(~np.isnan(data.values[rows, columns_of(plan.program, observation)]).all(axis=1))
        _check_inputs(plan, observation, inputs, data, outputs[seen], rows[seen])
    parts = [part for o in observations if (part := _score(plan, o, arrays[o.name], data, past, outputs, rows))]
    if not parts:
        times = listing(map(model.time.clock.show, data.times[rows]), 4)
        raise DataError(f"there is nothing to score: every value at the times {times} is missing or censored")
    table = join_cells(parts)
    order = np.argsort(table["time"], kind="stable")
    return {name: values[order] for name, values in table.items()}


def join_cells(parts: list[Columns]) -> Columns:
    """One table from those of several observations, whose strata may differ."""
    strata = [name for part in parts for name in part if name not in _BEFORE_STRATA + _AFTER_STRATA]
    names = [n for n in dict.fromkeys([*_BEFORE_STRATA, *strata, *_AFTER_STRATA]) if n in parts[0] or n in strata]
    return {n: np.concatenate([p.get(n, np.full(len(p["time"]), None)) for p in parts]) for n in names}


def name_cells(clock: Clock, observation: Observation, times: Floats, offsets: Ints) -> Columns:
    """The columns that say when each cell is, and of which observation and strata."""
    domain = observation.domain
    columns: Columns = {"time": times, "observation": np.full(len(times), observation.name, object)}
    if (dates := clock.dates(times)) is not None:
        columns["date"] = dates
    positions = np.unravel_index(offsets, domain.shape) if domain.axes else ()
    for heading, axis, position in zip(distinct_names(domain.axes), domain.axes, positions, strict=True):
        columns[free_name(heading, _BEFORE_STRATA + _AFTER_STRATA)] = labels_of(axis)[position]
    return columns


def cells_to_score(program: Program, observation: Observation, data: Data, rows: Ints, drawn: np.ndarray) -> np.ndarray:
    """Which of (rows, entries) have both a value and a forecast, which `drawn` tells. It warns of those left out."""
    name, inside = quote(observation.name), np.isin(np.arange(observation.domain.size), observation.domain.offsets)
    if censored := int(data.of(program, observation, data.censored)[rows].sum()):
        warn(f"{name} is censored in {censored} of the cells to score, which are left out since a bound has no score")
    present = ~np.isnan(data.values[rows, columns_of(program, observation)]) & inside
    if lost := int((present & ~drawn).sum()):
        warn(f"{name} was simulated as missing in {lost} of the cells to score, which are left out; give its inputs")
    return present & drawn


def check_periods(
    plan: Plan, observation: Observation, data: Data, past: Data | None, outputs: Ints, rows: Ints
) -> None:
    """Refuses to set a count over one period beside a report that covers another."""
    for accumulator in accumulators_reported(plan.program.model, observation):
        for reports in reports_of(plan.program, data, observation):
            _check_period(plan, accumulator, reports, past, outputs, rows)


def warn_of_hub_periods(plan: Plan, name: str, outputs: np.ndarray, horizon_days: int) -> None:
    """A hub takes every horizon's count to cover one and the same period."""
    model, spans = plan.program.model, covered_times(plan, name)
    if isinstance(model.declarations[name], Flow):
        warn(f"the flow {quote(name)} is recorded as a running total; hand in an accumulator that counts it")
    if spans is None or not (outputs := outputs & (spans > plan.slack)).any():
        return
    times, spans, horizon = (
        plan.times[outputs],
        spans[outputs],
        horizon_days / DAYS_PER_UNIT[str(model.time.clock.unit)],
    )
    since = "the output before" if counting_of(model, name).covers is Covers.COUNT else "the beginning of its period"
    if spans.max() > 1.15 * spans.min():  # months differ by less
        warn(
            f"{quote(name)} counts since {since}, which is a period of {spans.max():.6g} at "
            f"{model.time.clock.show(times[spans.argmax()])} and of {spans.min():.6g} at others; have an output at "
            "every horizon, and drop the rows that you do not need"
        )
    elif abs(spans[0] / horizon - 1) > 0.15 and horizon_days > 1:
        warn(
            f"each value of {quote(name)} covers a period of {spans[0]:.6g}, and a horizon is {horizon:.6g}; have an "
            "output at every horizon and at no other time, or change horizon_days"
        )


def _check_inputs(plan: Plan, observation: Observation, used: Floats, data: Data, outputs: Ints, rows: Ints) -> None:
    """A forecast of the positives among 200 tested says nothing of those among 50."""
    program, model = plan.program, plan.program.model
    read = model.names_used(*expressions_of(observation))
    for _ in model.observations:  # through a chain of them
        read |= model.names_used(*(part for o in model.observations if o.name in read for part in expressions_of(o)))
    for owner in (owner for owner in model.inputs if owner.name in read and data.inputs is not None):
        assert data.inputs is not None
        ours, theirs = (values[at, columns_of(program, owner)] for values, at in ((used, outputs), (data.inputs, rows)))
        if len(wrong := np.argwhere(np.abs(ours - theirs) > 1e-9 * np.abs(theirs))):
            at, entry = wrong[0]
            raise DataError(
                f"cannot score {quote(observation.name)}: at time {model.time.clock.show(data.times[rows[at]])} it was "
                f"simulated with {owner.domain.entry_name(owner.name, entry)} = {ours[at, entry]:.10g}, and the data "
                f"have {theirs[at, entry]:.10g}; pass the data as inputs= when you simulate"
            )


def _match_times(plan: Plan, data: Data) -> tuple[Ints, Ints]:
    """The outputs that have a row in the data, and those rows."""
    times, show = plan.times, plan.program.model.time.clock.show
    rows = np.searchsorted((data.times[1:] + data.times[:-1]) / 2, times)
    found = np.abs(data.times[rows] - times) <= plan.slack
    if not found.any():
        raise DataError(
            f"there are no data to score at the output times, {show(times[0])} to {show(times[-1])}: the data's "
            f"times go from {show(data.times[0])} to {show(data.times[-1])}; pass data that have these times"
        )
    if len(lacking := times[~found & (times > plan.start + plan.slack)]):
        warn(f"there are no data to score at {len(lacking)} of the output times: {listing(map(show, lacking), 4)}")
    return np.flatnonzero(found), rows[found]


def _score(
    plan: Plan, observation: Observation, draws: Floats, data: Data, past: Data | None, outputs: Ints, rows: Ints
) -> Columns:
    program, draws = plan.program, draws.reshape(*draws.shape[:2], -1)
    at, offsets = np.nonzero(cells_to_score(program, observation, data, rows, ~np.isnan(draws.max(axis=0))[outputs]))
    if not len(at):
        return {}
    check_periods(plan, observation, data, past, outputs[np.unique(at)], rows[np.unique(at)])
    values = data.values[:, columns_of(program, observation)][rows[at], offsets]
    columns = name_cells(program.model.time.clock, observation, plan.times[outputs[at]], offsets)
    return columns | {"observed": values} | score_draws(draws[:, outputs[at], offsets], values)


def _check_period(
    plan: Plan, accumulator: Accumulator, reports: Reports, past: Data | None, outputs: Ints, rows: Ints
) -> None:
    time = plan.program.model.time
    if accumulator.reset_every:
        found = reports.mismatch(time.start, accumulator.reset_every)
        if not found or found.cause not in (Cause.OTHER_PERIOD, Cause.OUT_OF_PHASE):
            return
        when, covered, wanted = found.time, found.covered, found.wanted
        hint = "change its reset_every or the start, so that it is zeroed where each report's period begins"
    else:
        spans, gaps = np.diff(plan.times, prepend=plan.start)[outputs], np.diff(reports.rows, prepend=np.nan)
        period = reports.period(time.start)
        if past and not (period and period.steady) and past.times[-1] < reports.rows[0]:  # too few rows to tell
            period = named_period(time.clock, past.period) or usual_period(time.clock, past.times) or period
        if period is None:
            return
        usual, slack = period.lengths(time.clock, reports.rows), max(period.slack, _LEAST_SLACK)
        # An uneven report covers the time since the row before, unless that gap is a few whole periods.
        whole = np.abs(gaps / usual - np.rint(gaps / usual)) <= slack
        uneven = np.diff(reports.present, prepend=False) == 0
        if period.steady:
            uneven &= ~whole | in_a_run(np.nan_to_num(gaps), 3)
        lengths = np.where(uneven, gaps, usual)[rows]
        wrong = reports.present[rows] & (np.abs(spans - lengths) > slack * lengths) & (spans > plan.slack)
        wrong &= period.steady | (rows > 0)  # among uneven rows, nothing shows what the first covers
        if not wrong.any():
            return
        when, covered, wanted = plan.times[outputs][wrong][0], spans[wrong][0], lengths[wrong][0]
        hint = (
            "it is zeroed at each output, so have outputs where each report's period begins and ends, and none between"
        )
    raise DataError(
        f"cannot score {quote(reports.name)}: at time {time.clock.show(when)} the accumulator "
        f"{quote(accumulator.name)} covers a period of {covered:.6g}, and a report covers {wanted:.6g}\n"
        f"{accumulator.span.show(hint)}"
    )
