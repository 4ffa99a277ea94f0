"""The two solvers of ode: their orders, stiff problems against SciPy's Radau, and lanes across strata."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg
from support import ROOT, model, shipped

from compartc.ir.derivatives import tangent
from compartc.ir.evaluate import evaluate
from compartc.ir.expressions import ONE, Kind, Number, Ref, apply, rewrite
from compartc.ir.operations import OPERATIONS

ROBERTSON = """
    time: {dt: 1e4}
    parameters: {k: 0.04}
    compartments: {A: 1, B: 0, C: 0}
    flows:
      slow: A -> B at rate k
      fast: 2 B -> B + C at total 3e7 * B^2
      back: B + C -> A + C at total 1e4 * B * C
    accumulators: {H: fast}
"""


def radau(slopes, start, times, atol=1e-12):
    return integrate.solve_ivp(slopes, (0, times[-1]), start, "Radau", times, rtol=1e-8, atol=atol).y


def of_variables(derivatives, start):
    lines = [
        f"  y{n}: {{initial: {y}, derivative: {d}}}" for n, (y, d) in enumerate(zip(start, derivatives, strict=True))
    ]
    return model("time: {dt: 1}\nvariables:\n" + "\n".join(lines))


def test_robertson_runs_to_1e11():
    def slopes(_, y):
        slow, fast, back = 0.04 * y[0], 3e7 * y[1] ** 2, 1e4 * y[1] * y[2]
        return [back - slow, slow - fast - back, fast]

    built, options = model(ROBERTSON), {"times": 10.0 ** np.arange(-1, 12, 3), "method": "ode"}
    sims = built.simulate(**options)
    expected = radau(slopes, [1, 0, 0], options["times"], atol=1e-22)
    np.testing.assert_allclose([sims[name][0] for name in "ABC"], expected, rtol=2e-5)
    np.testing.assert_allclose(sims["H"].cumsum(), sims["C"][0], rtol=1e-9)
    counted = built.simulate(record=["A", "fast"], **options)
    np.testing.assert_array_equal(counted["A"], sims["A"])
    np.testing.assert_allclose(counted["fast"], sims["C"], rtol=1e-9)


HIRES = [
    "-1.71 * y0 + 0.43 * y1 + 8.32 * y2 + 0.0007",
    "1.71 * y0 - 8.75 * y1",
    "-10.03 * y2 + 0.43 * y3 + 0.035 * y4",
    "8.32 * y1 + 1.71 * y2 - 1.12 * y3",
    "-1.745 * y4 + 0.43 * y5 + 0.43 * y6",
    "-280 * y5 * y7 + 0.69 * y3 + 1.71 * y4 - 0.43 * y5 + 0.69 * y6",
    "280 * y5 * y7 - 1.81 * y6",
    "-280 * y5 * y7 + 1.81 * y6",
]


@pytest.mark.parametrize(
    ("derivatives", "start", "times"),
    [
        (HIRES, [1, 0, 0, 0, 0, 0, 0, 0.0057], [5, 321.8122]),
        (["y1", "1e4 * (1 - y0 * y0) * y1 - y0"], [2, 0], [5e3, 1e4]),
    ],
    ids=["HIRES", "Van der Pol"],
)
def test_stiff_problems_agree_with_radau(derivatives, start, times):
    code = compile(f"[{', '.join(derivatives)}]", "slopes", "eval")
    expected = radau(lambda _, y: eval(code, {f"y{n}": value for n, value in enumerate(y)}), start, times)
    sims = of_variables(derivatives, start).simulate(times=times, method="ode")
    np.testing.assert_allclose([sims[f"y{n}"][0] for n in range(len(start))], expected, rtol=1e-6)


def test_stiff_equations_with_time_a_trigger_and_a_capacity():
    """No explicit method could take these steps, and the crossing is read from the implicit solver's dense output."""
    sims = model("""
        time: {dt: 1}
        compartments: {Beds: 0}
        variables:
          y: {initial: 1, derivative: -1e9 * (y - cos(t)) - sin(t)}
          z: {initial: 0, derivative: y}
          when: {initial: 0, derivative: 0}
        flows: {admit: -> Beds at total 20 + y if Beds < 50 else 0, leave: Beds -> at rate 0.1}
        events: {mark: {when: z < -0.5, set: {when: t}}}
    """).simulate(times=[6], method="ode")
    found = [sims[name].item() for name in ("y", "z", "when", "Beds")]
    np.testing.assert_allclose(found, [np.cos(6), np.sin(6), 7 * np.pi / 6, 50], rtol=1e-7)


def test_a_long_stiff_chain_of_strata():
    size = 300
    sims = model(f"""
        time: {{dt: 1}}
        strata: {{cell: {size}}}
        compartments: {{"X[c in cell]": 1 + c}}
        flows:
          hop[c in cell, d in cell if abs(c - d) == 1]: X[c] -> X[d] at rate 1e8
          loss[c in cell]: X[c] -> at rate c / 1000
    """).simulate(times=[10], method="ode")
    mean = (1 + size) / 2 * np.exp(-10 * (size - 1) / 2000)
    np.testing.assert_allclose(sims["X"].ravel(), mean, rtol=1e-4)


def test_lanes_across_strata_solve_a_linear_system():
    built = model("""
        time: {dt: 1}
        strata: {p: 11, g: 3}
        parameters: {"w[p]": [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11]}
        compartments: {"X[a in g, i in p]": 1 + i + a}
        definitions: {"pull[i in p]": "sum(X[a, i] for a in g) + sum(X[0, j] for j in p if j < i)"}
        flows:
          gain[a in g, i in p]: -> X[a, i] at total 0.01 * pull[i] * (2 if i == 3 else 1)
          loss[i in p, a in g]: X[a, i] -> at rate w[i] / 10 + a
    """)
    pull = np.tile(np.eye(11), 3) + np.pad(np.tri(11, k=-1), ((0, 0), (0, 22)))
    pull[3] *= 2
    rates = (np.arange(1, 12) / 10 + np.arange(3)[:, None]).ravel()
    start = (1 + np.arange(11) + np.arange(3)[:, None]).ravel()
    expected = linalg.expm(3 * (0.01 * np.tile(pull, (3, 1)) - np.diag(rates))) @ start
    alone = built.simulate(times=[3], method="ode", record=["X", "gain", "loss"])
    np.testing.assert_allclose(alone["X"].ravel(), expected, rtol=1e-8)
    np.testing.assert_allclose((alone["gain"][0, 0] - alone["loss"][0, 0].T).ravel(), expected - start, rtol=1e-8)
    np.testing.assert_allclose(built.simulate(times=[3], method="ode", nsim=2)["X"][1].ravel(), expected, rtol=1e-8)


def test_a_single_run_of_many_strata_is_as_its_copies():
    built, options = shipped("metapopulation"), {"times": [30, 60], "method": "ode", "record": ["I", "H"]}
    one, two = built.simulate(**options), built.simulate(nsim=2, **options)
    np.testing.assert_allclose(one["I"][0], two["I"][1], rtol=1e-7, atol=1e-12)
    np.testing.assert_allclose(one["H"][0], two["H"][1], rtol=1e-7, atol=1e-12)


def test_neighbouring_sets_share_their_steps():
    """So a difference far below the tolerance is still a derivative."""
    decay = model("time: {dt: 1}\nparameters: {k: 1}\ncompartments: {X: 1}\nflows: {f: X -> at rate k}")
    sims = decay.simulate(times=[5], method="ode", rtol=1e-4, params=pd.DataFrame({"k": [1, 1 + 1e-9]}))
    assert np.diff(sims["X"].ravel()).item() / 1e-9 == pytest.approx(-5 * np.exp(-5), rel=1e-3)


@pytest.mark.parametrize("name", OPERATIONS)
def test_the_tangent_of_each_operation_is_its_slope(name):
    x = Ref(Kind.VARIABLE, "x")
    expression = apply(name, *[x, apply("*", x, x), apply("neg", x)][: OPERATIONS[name].arity])

    def at(part, value):
        return float(evaluate(rewrite(part, lambda p: Number(value) if p == x else None))) if part else 0.0

    slope = (at(expression, 0.3 + 1e-6) - at(expression, 0.3 - 1e-6)) / 2e-6
    assert at(tangent(expression, lambda _: ONE), 0.3) == pytest.approx(slope, rel=1e-6)


def tables_in(file):
    """The arrays of a C file by name, with short rows filled up with 0."""
    text = (ROOT / "runtime_c/engine/ode/solvers" / file).read_text()
    for name, value in re.findall(r"#define (\w+) (.*)", text.replace("\\\n", "")):
        text = re.sub(rf"\b{name}\b", value, text)
    found = {}
    for name, body in re.findall(r"static const double \w+?_(\w+)\[[^=]*= (.*?);", text, re.DOTALL):
        rows = [np.array(row.split(","), float) for row in re.findall(r"\{([^{}]*)\}", body)]
        found[name] = np.array([np.pad(row, (0, 16 - len(row))) for row in rows]).squeeze()
    return found


def test_the_coefficients_have_their_orders():
    """One step of y' = -(1 + t) y^2 from 1, to its end and to a point inside."""
    explicit, implicit = tables_in("dop853_tableau.h"), tables_in("rodas5p.c")

    def dop853(h, x):
        k = np.zeros(16)
        for s in range(16):
            k[s] = -h * (1 + explicit["nodes"][s] * h) * (1 + explicit["weights"][s] @ k) ** 2
        change, value = explicit["weights"][12] @ k, 0
        terms = [change, k[0] - change, 2 * change - k[0] - k[12], *explicit["dense_weights"] @ k]
        for n in reversed(range(7)):
            value = (value + terms[n]) * (1 - x if n % 2 else x)
        return 1 + value

    def rodas(h, x):
        k = np.zeros(16)
        for s in range(8):
            slope = -(1 + implicit["nodes"][s] * h) * (1 + implicit["a"][s] @ k) ** 2
            k[s] = (slope + implicit["c"][s] @ k / h - implicit["d"][s] * h) / (1 / (implicit["d"][0] * h) + 2)
        return 1 + x * (implicit["a"][8] @ k + (1 - x) * np.polyval((implicit["dense_weights"] @ k)[::-1], x))

    for solver, x, order, step in (
        (dop853, 1, 8, 0.2),
        (dop853, 0.4, 7, 0.1),
        (rodas, 1, 5, 0.03),
        (rodas, 0.4, 4, 0.03),
    ):
        errors = [abs(solver(h, x) - 1 / (1 + x * h + (x * h) ** 2 / 2)) for h in (step, step / 2)]
        assert np.log2(errors[0] / errors[1]) > order + 0.4


def test_a_set_that_faults_or_stalls_loses_only_itself():
    built = model("""
        time: {dt: 1}
        parameters: {k: 1, growth: 0, spin: 0}
        compartments: {X: 10}
        variables: {u: {initial: 1, derivative: spin * v}, v: {initial: 0, derivative: -spin * u}}
        flows: {loss: X -> at rate sqrt(k), gain: -> X at total growth * X^2}
        observations: {y: "normal(mean = X, sd = 1)"}
    """)
    likelihood = built.likelihood({"time": [1, 2], "y": [0, 0]}, estimate=["k", "growth", "spin"], method="ode")
    found = likelihood(np.array([[1, 0, 0], [-1, 0, 0], [1, 5, 0], [1, 0, 1e7], [4, 0, 0], [1e16, 0, 0]]))
    expected = [-np.log(2 * np.pi) - 50 * (np.exp(-2 * rate) + np.exp(-4 * rate)) for rate in (1, 2, 1e8)]
    np.testing.assert_allclose(found[[0, 4, 5]], expected, rtol=1e-8)
    assert not np.isfinite(found[1:4]).any()
