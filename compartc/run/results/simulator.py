"""From a caller's arguments to a plan, and from a plan to simulations: whole, or piece by piece."""

from collections.abc import Callable, Iterator

from compartc.common.arrays import Floats
from compartc.common.errors import DataError
from compartc.common.threads import Progress
from compartc.run.advice.periods import warn_of_data_periods, warn_of_forecast_periods, warn_of_periods
from compartc.run.advice.stays import warn_of_long_step
from compartc.run.arguments.data import Data, default_data
from compartc.run.arguments.inputs import read_inputs
from compartc.run.arguments.numbers import read_seed, read_threads, stream, whole
from compartc.run.arguments.options import Inputs, Names, Options, Times
from compartc.run.driver.faults import warn_of_cutbacks
from compartc.run.driver.recording import read_record, result_values
from compartc.run.driver.trajectories import Run
from compartc.run.plan.plan import Plan
from compartc.run.plan.schedule import grid_times, read_times
from compartc.run.program import Program
from compartc.run.results.simulation import Simulation

_PIECE_VALUES = 2_000_000


def output_times(program: Program, given: Times | None) -> Floats:
    if given is not None:
        return read_times(program.model, given, program.model.time.start)
    if data := default_data(program):
        warn_of_data_periods(program, data)
        return data.times
    return grid_times(program.model)


class Simulator:
    def __init__(self, plan: Plan, nsim: int, record: Names | None, options: Options) -> None:
        self.nsim, self.seed = whole("nsim", nsim, most=2**40), read_seed(options.seed)
        self.progress = options.progress
        if self.nsim * plan.sets.count > 2**40:
            raise DataError(f"{self.nsim * plan.sets.count:,} runs are more than the limit of {2**40:,}; use fewer")
        recorded = read_record(plan.program, record)
        self.observes = any(item.kind == "observation" for item in recorded)
        self.run = Run(
            plan, self.nsim * plan.sets.count, stream(self.seed, "simulate"), recorded, read_threads(options.threads)
        )

    def take_inputs(self, given: "Inputs | None", data: Data | None) -> None:
        """Those that are not given come from the data. Without this call, all are missing."""
        run = self.run
        run.inputs = read_inputs(run.plan.program, given, run.plan.times, data, [item.name for item in run.record])

    def whole(self, start: Floats | None = None, past: Data | None = None, data: Data | None = None) -> Simulation:
        """`past` is the data that a forecast follows, and `data` those that paths lie among."""
        run = self.run
        if past and self.observes:
            warn_of_forecast_periods(run.plan, past, [item.name for item in run.record])
        arrays = run.arrays(0, run.particles, lambda done: Progress(self.progress, "simulating", done), start)
        warn_of_cutbacks(run.plan, run.cutbacks)
        return Simulation(run.plan, arrays, self.seed, self.nsim, range(run.particles), past or data, run.inputs)

    def pieces(self) -> Iterator[Simulation]:
        """The same numbers as `whole`, a few blocks at a time."""
        run = self.run
        lanes = self.nsim if run.plan.runs_by_set else run.plan.lanes(run.particles)
        size = lanes * max(1, _PIECE_VALUES // (lanes * (result_values(run.plan, run.record) + len(run.plan.times))))
        with Progress(self.progress, "simulating", float) as bar:
            for first in range(0, run.particles, size):
                yield self._piece(range(first, min(first + size, run.particles)), bar)
        warn_of_cutbacks(run.plan, run.cutbacks)

    def _piece(self, runs: range, bar: Progress) -> Simulation:
        def progress(done: Callable[[], float]) -> Progress:
            return bar.part(lambda: (runs.start + len(runs) * done()) / self.run.particles)

        return Simulation(self.run.plan, self.run.arrays(runs.start, len(runs), progress), self.seed, self.nsim, runs)


def plan_simulation(
    program: Program, times: Times | None, nsim: int, record: Names | None, options: Options
) -> Simulator:
    """A simulation from the start."""
    plan, memo = Plan.of(program, output_times(program, times), options), program.memo
    simulator = Simulator(plan, nsim, record, options)
    simulator.take_inputs(options.inputs, default_data(program) if program.model.inputs else None)
    if times is not None and simulator.observes and memo.get("matching times") != (key := plan.times.tobytes()):
        memo["matching times"] = None if warn_of_periods(program.model, plan.times, chosen=True) else key
    warn_of_long_step(plan)
    return simulator
