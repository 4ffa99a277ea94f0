"""Runs the baseline and each scenario on the same stops, blocks and random numbers.

runtime_c/engine/block/pairing.h has the other half: how a draw gets its bits from its run, step and purpose.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.errors import CompartcError, collecting_warnings, listing, quote, warn
from compartc.common.memory import check_memory
from compartc.ir.model import BASELINE
from compartc.run.arguments.covariates import read_covariates
from compartc.run.arguments.data import Data
from compartc.run.arguments.method import read_settings
from compartc.run.arguments.numbers import read_seed
from compartc.run.arguments.options import Names, Options, Times
from compartc.run.arguments.parameters import Layers, read_parameters
from compartc.run.driver.recording import result_values
from compartc.run.plan.conditions import Pairing
from compartc.run.plan.plan import Plan
from compartc.run.program import Program
from compartc.run.results.simulation import Simulation
from compartc.run.results.simulator import Simulator, plan_simulation
from compartc.scenarios.changes import Changes, Scenarios, read_scenarios
from compartc.scenarios.comparison import POSTERIOR_BATCHES, Comparison

RUNS = 1000

# Gives a simulator, and the particles that it carries on from, if any.
Prepare = Callable[[Any, Any, Options], tuple[Simulator, Floats | None]]


def compare_from_start(
    program: Program,
    scenarios: Scenarios | None,
    times: Times | None,
    nsim: int | None,
    record: Names | None,
    options: Options,
) -> Comparison:
    model = program.model
    changes = read_scenarios(model, scenarios)
    if nsim is None:
        with collecting_warnings():  # they come again
            sets = read_parameters(model, options.params).count
        nsim = -(-RUNS // sets) if read_settings(model, options).method.stochastic or model.randoms else 1

    def prepare(times: Any, record: Any, options: Options) -> tuple[Simulator, None]:
        return plan_simulation(program, times, nsim, record, options), None

    comparison = run_paired(prepare, changes, times, record, options)
    if (used := comparison[BASELINE]._plan.sets).chained:
        comparison._batches = np.arange(used.count) * POSTERIOR_BATCHES // used.count
    return comparison


def run_paired(
    prepare: Prepare,
    scenarios: dict[str, Changes],
    times: Times | None,
    record: Names | None,
    options: Options,
    past: Data | None = None,
) -> Comparison:
    times, record = reusable(times), reusable(record)
    options, said = replace(options, seed=read_seed(options.seed)), set[str]()
    with _speaking_of(BASELINE, said):
        prepared = {BASELINE: prepare(times, record, options)}
    baseline = prepared[BASELINE][0].run
    values = (1 + len(scenarios)) * baseline.particles * result_values(baseline.plan, baseline.record)
    check_memory(values, "the scenarios' results", "record fewer names, times or runs")
    for name, changes in scenarios.items():
        with _speaking_of(name, said):
            covariates = baseline.plan.covariates | read_covariates(baseline.plan.program.model, changes.covariates)
            params = Layers([options.params, changes.params])
            prepared[name] = prepare(times, record, replace(options, params=params, covariates=covariates))
    pairing = _pairing(
        {name: simulator.run.plan for name, (simulator, _) in prepared.items()}, baseline.particles, said
    )
    simulations = {}
    for name, (simulator, start) in prepared.items():
        simulator.run.plan = replace(simulator.run.plan, pairing=pairing)
        with _speaking_of(name, said):
            simulations[name] = simulator.whole(start, past)
    for name in scenarios if past else ():
        _warn_of_no_effect(name, simulations[name], simulations[BASELINE])
    return Comparison(simulations)


def _warn_of_no_effect(name: str, scenario: Simulation, baseline: Simulation) -> None:
    """Onwards from data, a difference of 0 may only mean that the parameter has had its effect already."""
    ours, theirs = scenario._plan.sets.values, baseline._plan.sets.values
    changed = [parameter for parameter in ours if (ours[parameter] != theirs[parameter]).any()]
    if changed and all(np.array_equal(scenario[key], baseline[key], equal_nan=True) for key in baseline):
        warn(
            f"the scenario {quote(name)} changes {listing(changed)}, but every run is the same as the baseline's. It "
            "applies only after the data end; to change what came before, compare from the start"
        )


def reusable(given: Any) -> Any:
    return list(given) if isinstance(given, Iterator) else given


def _pairing(plans: dict[str, Plan], particles: int, said: set[str]) -> Pairing:
    if any(plan.runs_by_set for plan in plans.values()):
        sets = plans[BASELINE].sets.count
        each = ({name: plan.of_set(number) for name, plan in plans.items()} for number in range(sets))
        return Pairing(np.zeros(0), 0, tuple(_pairing(one, particles // sets, said) for one in each))
    stops, lanes = [], []
    for name, plan in plans.items():
        with _speaking_of(name, said):
            stops.append(plan.schedule.times)
            lanes.append(plan.lanes(particles))
    return Pairing(np.unique(np.concatenate(stops)), min(lanes))


@contextmanager
def _speaking_of(scenario: str, said: set[str]) -> Iterator[None]:
    """Names the scenario in errors and warnings, and leaves out a warning that has been given."""
    prefix = "" if scenario == BASELINE else f"in the scenario {quote(scenario)}, "
    try:
        with collecting_warnings() as messages:
            yield
    except CompartcError as error:
        raise type(error)(f"{prefix}{error}") from None
    for message in messages:
        if message not in said:
            said.add(message)
            warn(f"{prefix}{message}")
