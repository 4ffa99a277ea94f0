"""The observed data, matched to a model's observations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.common.axes import distinct_names
from compartc.common.errors import DataError, listing, quote, suggest
from compartc.ir.domains import reads
from compartc.ir.expressions import Kind, Ref
from compartc.ir.model import DataInput, Declaration, Observation, expressions_of
from compartc.run.program import Program
from compartc.tables.censoring import SIGNS, Censoring
from compartc.tables.keys import FILE_KEYS
from compartc.tables.reading import IMPOSSIBLE, Reading
from compartc.tables.request import Quantity, Request
from compartc.tables.series import Series, read_series
from compartc.tables.source import TableSource, open_table, parse_table
from compartc.tables.table import Table


@dataclass(frozen=True)
class Data:
    times: Floats
    values: Floats  # (times, entries of all observations), NaN where missing or censored
    period: str | None = None  # "week", "month" or "year", where the table wrote its times as such periods
    reading: Reading | None = None
    censoring: Censoring | None = None  # None if no cell is censored
    inputs: Floats | None = None  # (times, entries of all inputs), NaN where missing
    further: "Data | None" = None  # the replicates after the first of each time, in order of their times, which repeat

    @property
    def rows_of_further(self) -> Ints:
        """For each further replicate, the row of its time."""
        return np.searchsorted(self.times, self.further.times if self.further else np.zeros(0))

    @property
    def measurements(self) -> "Data":
        """With a row for every replicate, in order of time. So times may repeat, and it cannot be filtered."""
        both = self._with_further_rows()
        return both.rows(np.argsort(both.times, kind="stable")) if self.further else self

    def _with_further_rows(self) -> "Data":
        if not (more := self.further):
            return self
        censoring = None
        if self.censoring and more.censoring:
            signs = np.vstack([self.censoring.signs, more.censoring.signs])
            censoring = Censoring(signs, np.vstack([self.censoring.bounds, more.censoring.bounds]))
        inputs = None if self.inputs is None or more.inputs is None else np.vstack([self.inputs, more.inputs])
        times, values = np.append(self.times, more.times), np.vstack([self.values, more.values])
        return Data(times, values, self.period, self.reading, censoring, inputs)

    def refuse_replicates(self, what: str) -> None:
        if self.further:
            raise DataError(
                f"{what} takes one value at each time, but these data have replicates; pass a table that has one row "
                "for each time and stratum, such as one replicate picked with 'where'"
            )

    @property
    def censored(self) -> np.ndarray:
        """Which of the values are censored."""
        return self.censoring.signs != 0 if self.censoring else np.zeros(self.values.shape, bool)

    @property
    def present(self) -> np.ndarray:
        """Which of the values are known, if only by a bound."""
        return ~np.isnan(self.values) | self.censored

    def of(self, program: Program, observation: Observation, whole: np.ndarray | None = None) -> np.ndarray:
        """An observation's part of the values, or of another array like them: (times, *strata)."""
        whole = self.values if whole is None else whole
        return whole[:, columns_of(program, observation)].reshape(len(whole), *observation.domain.shape)

    def limits_of(self, program: Program, observation: Observation) -> tuple[Floats, np.ndarray]:
        """An observation's values with a bound for each censored one, and -1, 0 or 1 for below, at or above it."""
        values = self.of(program, observation)
        if not self.censoring:
            return values, np.zeros(values.shape, np.int8)
        sides = np.sign(self.of(program, observation, self.censoring.signs))
        return np.where(sides, self.of(program, observation, self.censoring.bounds), values), sides

    def rows(self, which: slice | np.ndarray) -> "Data":
        """Some of the rows, without further replicates."""
        censoring = self.censoring and Censoring(self.censoring.signs[which], self.censoring.bounds[which])
        inputs = None if self.inputs is None else self.inputs[which]
        return replace(
            self, times=self.times[which], values=self.values[which], censoring=censoring, inputs=inputs, further=None
        )

    def first(self, count: int) -> "Data":
        """The data at the first `count` times."""
        kept = int(np.searchsorted(self.rows_of_further, count))
        further = self.further.rows(slice(kept)) if self.further and kept else None
        return replace(self.rows(slice(count)), further=further)

    def scored(self, program: Program) -> np.ndarray:
        """Which of the values count in the likelihood: those that are present, with all that they read.

        With replicates, it is whether any of a time's does.
        """
        scored = self.present
        for observation in program.model.observations:
            domain, first = observation.domain, columns_of(program, observation).start
            if domain.guard:
                scored[:, first + np.setdiff1d(np.arange(domain.size), domain.offsets)] = False
            for reference, entries in reads(observation.needs, domain.entries) if observation.needs else ():
                source = program.model.declarations[reference.name]
                whole = self.inputs if isinstance(source, DataInput) else self.values
                assert whole is not None
                read = columns_of(program, source).start + entries.flat(reference.indices, source.domain.axes)
                np.logical_and.at(scored.T, first + domain.offsets[entries.origin], ~np.isnan(whole).T[read])
        if self.further:
            np.logical_or.at(scored, self.rows_of_further, self.further.scored(program))
        return scored

    def for_c(self, program: Program) -> dict[str, np.ndarray | None]:
        """The fields of cc_data, which knows only "at most" and "above"."""
        if self.further:
            begins = len(self.times) + np.searchsorted(self.rows_of_further, np.arange(len(self.times) + 1))
            return self._with_further_rows().for_c(program) | {"further": begins.astype(np.int64)}
        layout = program.layout
        assert self.values.shape == (len(self.times), layout.observations.size)
        assert self.inputs is None or self.inputs.shape == (len(self.times), layout.inputs.size)
        fields: dict[str, np.ndarray | None] = {"values": self.values, "inputs": self.inputs}
        if self.censoring:
            signs, bounds, observations = self.censoring.signs, self.censoring.bounds, program.model.observations
            counts = np.repeat(
                [o.draw.distribution.discrete for o in observations], [o.domain.size for o in observations]
            )
            before = np.where(counts, bounds - 1, np.nextafter(bounds, -np.inf))
            bounds = np.where((signs == SIGNS["<"]) | (signs == SIGNS[">="]), before, bounds)
            fields |= {"at_most": np.where(signs < 0, bounds, np.nan), "above": np.where(signs > 0, bounds, np.nan)}
        return fields


def columns_of(program: Program, owner: Declaration) -> slice:
    """Where an observation lies among all the observations, or an input among the inputs."""
    layout = program.layout
    first = (
        layout.slots[owner.name].first - (layout.inputs if isinstance(owner, DataInput) else layout.observations).first
    )
    return slice(first, first + owner.domain.size)


def default_data(program: Program) -> Data | None:
    section = program.model.data
    data: Data | None = program.memo.get("data")
    if section.file is not None and data is None:
        source = parse_table(section.file, program.files.read(section.file))
        data = program.memo["data"] = _match(program, replace(source, keys=section.keys), own=True)
    return data


def read_data(program: Program, given: Any) -> Data:
    if not program.model.observations:
        raise DataError("the model has no observations, so data cannot be scored; add an 'observations' section")
    data = default_data(program) if given is None else _given_data(program, open_table(given))
    if data is None:
        raise DataError("there are no data: pass a path or a DataFrame (--data), or give the model a 'data' section")
    return data


def _given_data(program: Program, source: TableSource) -> Data:
    try:
        return _match(program, source, own=False)
    except DataError as error:
        own = program.model.data.keys
        lacking = [key for key in own.given("time", *FILE_KEYS) if key not in ("absent", *source.keys.given(key))]
        if not lacking:
            raise
        raise DataError(
            f"{error}\nThe keys beside the model's own file ({listing(lacking)}) do not apply to another. "
            "Name this one as its 'file', or give the same keys to compartc.table, "
            "or to --data as in '{file: a.xlsx, sheet: B}'."
        ) from None


def _quantity(owner: Observation | DataInput, headings: tuple[str, ...]) -> Quantity:
    quantity = Quantity(tuple(dict.fromkeys(headings)), owner.domain.axes)
    if isinstance(owner, DataInput):
        return quantity
    distribution, domain = owner.draw.distribution, owner.domain
    counts = f"{quote(owner.name)} is {distribution.name}, which gives counts" if distribution.discrete else None
    if not (distribution.discrete or distribution.signed or owner.floor):
        why = f"{quote(owner.name)} is {distribution.name}, which gives values above 0"
        quantity = replace(quantity, positive=why, zero_ok=owner.zero_inflation is not None)
    return replace(quantity, picked=domain.offsets if domain.guard else None, counts=counts, censorable=True)


def request_for(
    program: Program, source: TableSource, wanted: Sequence[Observation | DataInput], *, own: bool = False
) -> Request:
    model, named = program.model, dict(source.keys.columns)
    known = [*(d.name for d in (*model.observations, *model.inputs)), *distinct_names(model.strata)]
    if unknown := [name for name in named if name not in known]:
        raise DataError(f"columns names {quote(unknown[0])}, which is no observation; {suggest(unknown[0], known)}")
    if source.keys.column:
        main = [d for d in wanted if type(d) is type(wanted[0])]
        if len(main) > 1:
            kind = "inputs" if isinstance(main[0], DataInput) else "observations"
            raise DataError(f"the model has several {kind}; say which is in each column with columns={{...}}")
        named[main[0].name] = source.keys.column
    # A column that the model names comes first; a simulation's own output has the observation's name.
    quantities = [
        _quantity(d, (named[d.name],) if d.name in named else (model.data.columns.get(d.name, d.name), d.name))
        for d in wanted
    ]
    strata = max((quantity.axes for quantity in quantities), key=len, default=())
    others = dict.fromkeys(axis for quantity in quantities for axis in quantity.axes if axis not in strata)
    return Request(
        model.time.clock,
        quantities,
        [*strata, *others],
        model.data.time,
        own,
        start=model.time.start,
        slack=1e-6 * model.time.dt,
        columns=model.data.columns,
        end=model.time.end,
    )


def _match(program: Program, source: TableSource, *, own: bool) -> Data:
    model = program.model
    wanted: list[Observation | DataInput] = [*model.observations, *model.inputs]
    request = request_for(program, source, wanted, own=own)

    def read(table: Table) -> Series:
        series = read_series(table, source.keys, request)
        found = zip(wanted, request.quantities, series.values, strict=True)
        if lacking := {owner.name: quantity.names[0] for owner, quantity, values in found if values is None}:
            message = f"{table.name} has no column {listing(map(quote, lacking.values()))}; {series.nearest}"
            lost = [
                o.name for o in model.observations if lacking.keys() & {o.name, *model.names_used(*expressions_of(o))}
            ]
            # The model's own file may hold only inputs, to simulate with.
            if len(lost) == len(model.observations) and not (own and any(i.name not in lacking for i in model.inputs)):
                raise DataError(message)
            what = "That observation is" if lost == list(lacking) else f"So {listing(map(quote, lost)) or 'it'} is"
            outcome = f"{what} not scored; a column of NA says that this is meant."
            table.reading.doubt("lacking", f"{message.removesuffix('?')}. {outcome}")
        return series

    series, reading = source.read(request.expected, read)
    reading.purpose = "the data"
    times = np.append(series.times, series.further)
    columns = [
        np.full((len(times), owner.domain.size), np.nan) if values is None else values
        for owner, values in zip(wanted, series.values, strict=True)
    ]

    def joined(parts: list[Floats]) -> Floats:
        return np.ascontiguousarray(np.hstack([np.zeros((len(times), 0)), *parts]))

    count = len(model.observations)
    inputs = joined(columns[count:]) if model.inputs else None
    values, censoring = joined(columns[:count]), None
    if series.signs:
        signs = [series.signs.get(number, np.zeros(part.shape)) for number, part in enumerate(columns[:count])]
        values, censoring = Censoring.split(values, joined(signs))
    data = Data(times, values, series.period, reading, censoring, inputs)
    if any(observation.needs for observation in model.observations):
        reading.unscored = int(data.present.sum() - data.scored(program).sum())
    _note_counts_above_size(program, data, reading)
    if len(series.further):
        further = data.rows(slice(len(series.times), None))
        data = replace(data.rows(slice(len(series.times))), further=further)
        _note_unscored_replicates(program, further, reading)
    reading.warn()
    return data


def _note_counts_above_size(program: Program, data: Data, reading: Reading) -> None:
    """Where the size is a column of the data too, no parameters can explain such a count."""
    for observation in program.model.observations:
        draw, domain = observation.draw, observation.domain
        size = draw.arguments[0] if draw.distribution.name in ("binomial", "beta_binomial") else None
        if not isinstance(size, Ref) or size.kind not in (Kind.INPUT, Kind.OBSERVATION) or observation.floor:
            continue
        source = program.model.declarations[size.name]
        whole = data.inputs if isinstance(source, DataInput) else data.values
        assert whole is not None
        entries = np.broadcast_to(domain.entries.flat(size.indices, source.domain.axes), len(domain.offsets))
        sizes = whole[:, columns_of(program, source)][:, entries]
        counts = data.values[:, columns_of(program, observation)][:, domain.offsets]
        if len(above := np.argwhere(counts > sizes + 0.5)):
            row, entry = above[0]
            reading.doubt(
                IMPOSSIBLE,
                f"{reading.file}: {domain.entry_name(observation.name, domain.offsets[entry])} is "
                f"{counts[row, entry]:.15g} at time {program.model.time.clock.show(data.times[row])}, more than its "
                f"size {quote(size.name)}, {sizes[row, entry]:.15g}; no parameters can explain that, so mend the data",
            )


def _note_unscored_replicates(program: Program, further: Data, reading: Reading) -> None:
    unscored = further.present & ~further.scored(program)
    for observation in (o for o in program.model.observations if o.needs):
        if len(rows := np.nonzero(unscored[:, columns_of(program, observation)][:, observation.domain.offsets])[0]):
            reading.doubt(
                "replicates",
                f"{reading.file}: {len(rows):,} replicates of {quote(observation.name)} are not scored, first at "
                f"{program.model.time.clock.show(further.times[rows[0]])}, since what they read is missing or "
                "censored; give each replicate its own inputs, even where they are the same",
            )
