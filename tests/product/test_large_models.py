"""Models written out by hand, whose generated functions are cut into parts."""

import numpy as np
import pytest
from support import MODELS, SHIPPED, allowing, assert_mean, methods_for, model, shipped

from compartc.api.model import load_unbuilt
from compartc.codegen import parts

PLACES = 170
HEAD = "time: {end: 4, dt: 0.05}\nparameters: {beta: 0.9, gamma: 0.2, m: 0.1}\n"
BY_STRATA = f"""{HEAD}strata: {{place: {PLACES}}}
compartments:
  S[p in place]: 100 + p
  I[p in place]: mod(p, 7)
  R[p in place]: 0
flows:
  infection[p in place]: S[p] -> I[p] at rate beta * (I[p] + m * I[mod(p + 1, {PLACES})]) / (S[p] + I[p] + R[p])
  recovery[p in place]: I[p] -> R[p] at rate gamma
  waning[p in place]: R[p] -> S[p] at rate m
"""


def by_hand():
    compartments, flows = [], []
    for p in range(PLACES):
        compartments += [f"S{p}: {100 + p}", f"I{p}: {p % 7}", f"R{p}: 0"]
        flows += [
            f"infection{p}: S{p} -> I{p} at rate beta * (I{p} + m * I{(p + 1) % PLACES}) / (S{p} + I{p} + R{p})",
            f"recovery{p}: I{p} -> R{p} at rate gamma",
            f"waning{p}: R{p} -> S{p} at rate m",
        ]
    return HEAD + "\n  ".join(["compartments:", *compartments]) + "\n" + "\n  ".join(["flows:", *flows])


@pytest.mark.xdist_group("written out")
@pytest.mark.parametrize("method", ["ode", "euler_ode", "euler_multinomial", "gillespie"])
def test_a_model_written_out_gives_the_numbers_of_the_same_model_with_strata(method):
    written, exact = model(by_hand()), method.endswith("ode")
    assert "CC_PART" in written._program.source and len(written._program.source) > 500_000
    options = {"method": method, "times": [4], "nsim": 1 if exact else 100}
    sims, expected = written.simulate(seed=1, **options), model(BY_STRATA).simulate(seed=2, **options)
    for name in "SIR":
        found = np.stack([sims[f"{name}{p}"] for p in range(PLACES)], axis=-1)
        if exact:
            assert found == pytest.approx(expected[name], rel=1e-9)
        else:
            assert_mean((found - expected[name]).reshape(100, 10, -1).sum(axis=2), 0)


@pytest.mark.parametrize("name", ["hospital", "age_seir", "london_measles"])
def test_cutting_every_function_into_parts_changes_no_result(name, monkeypatch):
    whole = shipped(name)
    monkeypatch.setattr(parts, "LONG", 0)
    monkeypatch.setattr(parts, "_PART", 1)
    cut = shipped(name)
    assert "CC_PART" in cut._program.source and "CC_PART" not in whole._program.source
    time = whole._program.model.time
    for method in methods_for(whole):
        with allowing("(cut back|'tested' has no value)"):
            one, other = (m.simulate(method=method, times=[time.start + 5 * time.dt], seed=1) for m in (whole, cut))
        for key in one:
            np.testing.assert_array_equal(one[key], other[key])


def test_ordinary_models_are_not_cut():
    assert not [name for name in SHIPPED if "CC_PART" in load_unbuilt(MODELS / f"{name}.yaml")._program.source]
