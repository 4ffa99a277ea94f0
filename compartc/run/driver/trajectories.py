"""Runs particles through a plan and records them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from compartc.codegen.layout import Store
from compartc.common.arrays import Floats
from compartc.common.errors import CompartcError
from compartc.common.memory import check_memory, how_many_fit, ran_out, too_large
from compartc.common.threads import NO_PROGRESS, Progress, cancel_flag, run_threads
from compartc.ir.model import Definition
from compartc.native.library import Struct
from compartc.run.arguments.data import Data
from compartc.run.arguments.numbers import stream
from compartc.run.driver.faults import HistoryFull, Outcome, raise_first_fault
from compartc.run.driver.recording import Recorded, result_values, shaped
from compartc.run.plan.plan import Plan

_SMALLER = "record fewer names, times or runs; compartc simulate -o FILE writes any size piece by piece"

Watch = Callable[[Callable[[], float]], Progress]  # gives a bar for a function that tells how far a run is


@dataclass
class Run:
    """One job's particles, to be run all at once or a range at a time."""

    plan: Plan
    particles: int
    seed: int
    record: list[Recorded]
    threads: int
    data: Data | None = None  # to score at each output
    inputs: Floats | None = None  # (outputs, inputs), where nothing is scored
    cutbacks: int = 0
    paths: Floats | None = None  # (times, layout.path_rows, particles), to observe in place of running
    keeps_end: bool = False
    end: Floats | None = None  # the last particles, as (plan.particle_rows, count)

    def arrays(self, first: int, count: int, progress: Watch, start: Floats | None = None) -> dict[str, Floats]:
        """Runs `count` particles from `first`, which begins a block. `start` is an earlier run's `end`."""
        assert self.data is None or len(self.data.times) == len(self.plan.times)
        assert self.inputs is None or self.inputs.shape == (len(self.plan.times), self.plan.program.layout.inputs.size)
        values = count * result_values(self.plan, self.record)
        check_memory(values, "the result", _SMALLER)
        try:
            rows = [np.empty((len(self.plan.times), item.slot.size, count)) for item in self.record]
            if self.plan.runs_by_set and not self.keeps_end:
                self._run_by_set(first, count, rows, progress, start)
            else:
                self._run_with_room(first, count, rows, progress, start)
            return {item.name: shaped(item, values) for item, values in zip(self.record, rows, strict=True)}
        except MemoryError:
            if how_many_fit(values) < 10:
                raise too_large(values, "the result", _SMALLER) from None
            # The result is small, so recording less would not help.
            method = self.plan.settings.method.name
            advice = "use fewer threads or strata" + ", or euler_ode, which needs less" * (method == "ode")
            raise ran_out(f"running this model with {method}", advice) from None

    def _run_by_set(self, first: int, count: int, rows: list[Floats], progress: Watch, start: Floats | None) -> None:
        each, done = self.particles // self.plan.sets.count, 0
        with progress(lambda: done / count) as bar:
            for done in range(0, count, each):
                number, runs = (first + done) // each, slice(done, done + each)
                seed, begin = stream(self.seed, "set", number), start if start is None else start[:, runs].copy()
                one = replace(self, plan=self.plan.of_set(number), particles=each, seed=seed, cutbacks=0)
                parts = [np.empty((*values.shape[:2], each)) for values in rows]
                try:
                    one._run_with_room(0, each, parts, lambda _: NO_PROGRESS, begin)
                except CompartcError as error:
                    what, _, place = str(error).partition("\n")
                    raise type(error)(f"{what} (parameter set {number + 1})\n{place}".strip()) from None
                for values, part in zip(rows, parts, strict=True):
                    values[..., runs] = part
                self.cutbacks += one.cutbacks
                bar.update()

    def _run_with_room(self, first: int, count: int, rows: list[Floats], progress: Watch, start: Floats | None) -> None:
        while True:
            self.plan, begin = (self.plan, None) if start is None else self.plan.taking_over(start)
            if history := self.plan.history:
                in_blocks = min(self.threads, count) * max(self.plan.lanes(self.particles), 16)
                history.check_memory(2 * in_blocks + count * self.keeps_end)
            self.end = np.empty((self.plan.particle_rows, count)) if self.keeps_end else None
            try:
                return self._run(first, count, rows, progress, begin)
            except HistoryFull:
                self.plan = self.plan.with_more_room()

    def _run(self, first: int, count: int, rows: list[Floats], progress: Watch, start: Floats | None) -> None:
        plan, program, flag = self.plan, self.plan.program, cancel_flag()
        assert start is None or start.shape == (plan.particle_rows, count)
        job = plan.job(self.particles, self.seed, flag, counts_flows=any(item.kind == "flow" for item in self.record))
        simulation = Struct(
            "cc_simulation",
            first=first,
            count=count,
            next_block=first // job.c.lanes,
            to=self.end,
            paths=self.paths,
            derives=any(isinstance(item.owner, Definition) for item in self.record),
            observes=any(item.kind == "observation" for item in self.record),
            data=self.data.for_c(program) if self.data else {"inputs": self.inputs},
            record_count=len(rows),
            records=[
                {
                    "row": item.slot.first,
                    "rows": item.slot.size,
                    "shared": item.slot.store is Store.SHARED,
                    "values": values,
                }
                for item, values in zip(self.record, rows, strict=True)
            ],
            **{"from": start},
        )
        blocks, quick = -(-count // job.c.lanes), plan.is_quick(count)
        outcomes = [Outcome(plan) for _ in range(1 if quick else min(self.threads, blocks))]
        bar = progress(lambda: sum(outcome.c.stops_done for outcome in outcomes) / (blocks * plan.schedule.stops))
        simulate = program.library.cc_simulate
        run_threads(
            [lambda o=outcome: simulate(job.c, simulation.c, o.c) for outcome in outcomes], flag, bar, quick=quick
        )
        self.cutbacks += raise_first_fault(plan, outcomes, self.particles, "run")
