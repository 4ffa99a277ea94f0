"""Random quantities in equations, summaries, checks and reproduction numbers."""

import numpy as np
import pandas as pd
import pytest
import sympy
from support import model

from compartc import CompartcWarning, DataError, ModelError
from compartc.explain.display.diagram import _Diagram

WALK = """
    method: ode
    time: {end: 20, every: 2, dt: 0.5}
    parameters: {sigma: 0.3, centre: -1, N: 1000}
    random:
      walk: {initial: "normal(mean = centre, sd = 0.3)", every: 4, next: "normal(mean = walk, sd = sigma)"}
      stay: lognormal(meanlog = 1, sdlog = 0.4)
      rho: beta(a = 5, b = 5)
    compartments: {S: N - 10, I: 10, R: 0}
    flows:
      infection: S -> I at rate exp(walk) * I / N
      recovery: I -> R at rate 1 / stay
    observations: {y: poisson(mean = rho * I)}
"""
STAY = np.exp(1.08)


@pytest.fixture(scope="module")
def walk():
    return model(WALK)


def test_they_are_shown_as_draws_and_never_as_variables(walk):
    text = walk.equations()
    assert (
        "Random quantities\n"
        "  walk ~ normal(mean = centre, sd = 0.3)   at the start\n"
        "  walk ~ normal(mean = walk, sd = sigma)   then every 4, from the values before\n"
        "  stay ~ lognormal(meanlog = 1, sdlog = 0.4)   drawn once\n"
    ) in text
    assert text.count("/dt") == 3 and text.count("walk ~") == 2
    for document in (walk.latex(), walk._repr_html_()):
        assert "Random quantities" in document and document.count("drawn once") == 2
    assert walk.latex().count(r"}{dt}") + walk.latex().count(r"{\mathrm{d}t}") == 3
    canvas = _Diagram(walk._program.model).canvas
    assert "I" in canvas and "walk" not in canvas and "<svg" in walk.diagram()
    summary = " ".join(walk.summary().split())
    assert "random walk, stay, rho" in summary and "variables" not in summary and "left as" not in summary
    assert f"held at the mean of each initial draw: walk = -1, stay = {STAY:.6g} R0 {STAY / np.e:.4g}," in summary
    assert walk.conserved() == [{"S": 1, "I": 1, "R": 1}]


def test_numbers_without_a_run_say_at_which_values_they_are(walk):
    for method, value in [
        (walk.r0, STAY / np.e),
        (walk.r_effective, 0.99 * STAY / np.e),
        (walk.growth_rate, 1 / np.e - 1 / STAY),
    ]:
        with pytest.warns(CompartcWarning, match=rf"the mean of each initial draw: walk = -1, stay = {STAY:.6g}\. "):
            assert method() == pytest.approx(value)
    with pytest.warns(CompartcWarning, match="walk = -2 to 0,"):
        np.testing.assert_allclose(walk.r0(pd.DataFrame({"centre": [-2, 0]})), STAY * np.exp([-2, 0]))
    assert walk.r0_formula() == sympy.sympify("stay * exp(walk)")
    with pytest.raises(DataError, match="unknown compartment 'walk'"):
        walk.r0(infected=["I", "walk"])
    only_observed = model(WALK.replace("exp(walk)", "0.5").replace("1 / stay", "0.25"))
    assert only_observed.r0() == pytest.approx(2)


def test_they_drive_nothing_so_an_added_one_is_imported_infection():
    ours = model(WALK.replace("exp(walk) * I / N", "stay * (I + rho) / N"))
    with pytest.raises(ModelError, match="'infection' goes on when nobody is in I"):
        ours.r0()


def test_rt_takes_each_paths_own_values(walk):
    filtered = walk.pfilter({"time": [2, 4, 7, 9], "y": [5, 7, 6, 9]}, particles=500, paths=20, seed=1)
    for runs in (walk.simulate(nsim=20, seed=1), filtered.paths, filtered.forecast([9, 12, 13], nsim=20, seed=1)):
        assert len(np.unique(runs["walk"])) > 20
        np.testing.assert_allclose(walk.r_effective(along=runs), np.exp(runs["walk"]) * runs["stay"] * runs["S"] / 1000)


def test_check_finds_an_unused_walk_and_counts_its_arguments_as_used(walk):
    assert walk.check() == []
    (warning,) = model(WALK.replace("exp(walk)", "0.5")).check()
    assert warning.startswith("the random quantity 'walk' is never used")


def test_convergence_shares_the_draws_so_that_their_scatter_hides_no_gap(walk):
    result = walk.convergence(method="euler_ode", dt=1, nsim=400, seed=1)
    assert list(result.means["ode"]) == ["S", "I", "R"] and "400 runs each" in repr(result) and not result.converged
    assert result.standard_errors["ode"]["R"][-1] > 1
    gaps = [result.means[run]["R"][-1] - result.means["ode"]["R"][-1] for run in ("dt", "dt/2", "dt/4")]
    np.testing.assert_allclose(gaps, gaps[0] * np.array([1, 0.5, 0.25]), rtol=0.15)  # Euler's method has order 1
    assert walk.convergence(method="euler_ode", dt=0.02, nsim=20, seed=1).converged
