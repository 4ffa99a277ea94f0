"""Maps, delays, splines and integrals in equations, diagrams, R0 and checks."""

import re

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy.optimize import brentq
from scipy.special import lambertw
from support import model

import compartc
from compartc.explain.evaluator import Evaluator
from compartc.infer.likelihood.unknowns import read_unknowns, warn_of_missing_ranges

VECTORS = """
    method: ode
    time: {end: 50, dt: 2}
    parameters: {a: 0.4, b: 0.5, c: 0.2, r: 0.02, g: 0.1, n: 12, H: 500, M: 3000}
    compartments: {SH: H - 5, IH: 5, SV: M, EV: 0, IV: 0}
    flows:
      bite:     SH -> IH at rate a * b * IV / H
      recovery: IH -> SH at rate r
      birth:       -> SV at total g * M
      uptake:   SV -> EV at rate a * c * IH / H
      ripening: EV -> IV after n
      death_S:  SV -> at rate g
      death_E:  EV -> at rate g
      death_I:  IV -> at rate g
"""
EVERYTHING = """
    time: {end: 10, dt: 0.1}
    strata: {g: [young, old], knot: 4}
    parameters: {"d[g]": [1, 2], h: 3, p: 0.2, s: 2}
    covariates:
      trend[knot]: {spline: open, from: 0, to: 10}
    compartments:
      S[g]: 100
      E[g]: 0
      I[g]: {initial: 7, stages: even}
      V[g]: 0
    flows:
      infection[a in g]: S[a] -> E[a] at rate trend[1] * sum(lag(I[b] / 100, d[b], before = h) for b in g)
      onset[a in g]: E[a] -> I[a] after d[a]
      recovery[a in g]: I[a] -> at rate 0.1 in 2 stages
    events:
      campaign[a in g]: {at: 3, move: "S[a] -> V[a]", fraction: 0.5}
    accumulators:
      cases: {count: "sum(onset[a] for a in g)", delay: [p, 0.5]}
      load: {integral: "I[0]", delay: "gamma(shape = 2, scale = s)"}
      doses: campaign[0]
    observations:
      reports: poisson(mean = cases + doses)
      sewage: normal(mean = load, sd = 1)
"""
MAP = """
    time: {end: 5, dt: 1}
    parameters: {r: 3, m: 0.1}
    noise:
      weather: lognormal(meanlog = m, sdlog = 0.5)
      young: binomial(size = 10 * N, prob = weather / 50)
    variables:
      N: {initial: 2, next: r * young}
    compartments: {X: 100}
    flows: {birth: -> X at total 1, out: X -> at rate 5}
"""


def sir(infection="b * I / 1000", recovery="at rate 0.25", more=""):
    return model(f"""
        time: {{end: 60, every: 1, dt: 0.01}}
        parameters: {{b: 0.5, d: 4}}
        compartments: {{S: 1000 - 1e-9, I: 1e-9, R: 0}}
        flows:
          infection: S -> I at rate {infection}
          recovery: I -> R {recovery}
          {more}
    """)


def test_equations_show_each_form_in_the_users_words():
    ours = model(EVERYTHING)
    text = re.sub(" +", " ", ours.equations())
    for line in (
        "dE[a]/dt = trend[1] * sum(lag(I[b] / 100, d[b]) for b in g) * S[a] - onset[a]",
        "dI(1)[a]/dt = onset[a] -",
        "onset[a] = the arrivals in E[a] at t - d[a] that no other exit has taken",
        "lag(I[b] / 100, d[b]) = h while t - d[b] < 0",
        "4 B-splines of degree 3, from 0 to 10",
        "I[a] = 7 shared evenly among the stages",
        "in the shares p, 0.5 at delays of 0 to 1",
        "load = the integral of I[0] with a delay of gamma(shape = 2, scale = s)",
        "doses = the count of campaign[0]",
    ):
        assert line in text
    assert r"\left[\frac{I_{b}}{100}\right](t - d_{b})" in ours.latex()
    for shown in (text, ours.latex(), ours.summary(), ours._repr_html_(), *ours.check()):
        assert not re.search(r"lag\s\d", shown)


def test_a_map_is_not_shown_as_a_derivative():
    ours = model(MAP)
    assert "N(t + dt) = r * young" in ours.equations()
    assert "dN/dt" not in ours.equations()
    assert "in discrete steps of 1" in ours.summary()


def test_the_diagram_ties_observations_to_events_and_integrands():
    picture = model(EVERYTHING).diagram()
    without = model(EVERYTHING.replace("cases + doses", "cases").replace("mean = load", "mean = 1")).diagram()
    assert picture.count("stroke-dasharray") == without.count("stroke-dasharray") + 2


def test_a_fixed_stay_conserves_members():
    assert model(VECTORS).conserved() == [{"SH": 1, "IH": 1}]


def test_the_evaluator_takes_means_spreads_stages_and_looks_back_in_time():
    start = Evaluator.at_start(model(MAP)._inputs(None, None))
    assert start["young"] == pytest.approx(20 * np.exp(0.1 + 0.125) / 50)
    assert Evaluator.at_start(model(EVERYTHING)._inputs(None, None))["I stages"].tolist() == [[[3.5, 3.5]] * 2]
    ours = model("""
        time: {end: 9, dt: 1}
        strata: {g: 2}
        compartments: {X: 0}
        definitions: {"x[i in g]": "lag(t^2, 1 + 2 * i, before = 10 * t)", y: "lag(t + 5, 3)"}
    """)
    points = Evaluator(ours._inputs(None, None), np.array([2.0, 7]), np.zeros(2, int))
    assert points["x"].tolist() == [[1, -10], [36, 16]]
    assert points["y"].tolist() == [5, 9]


def test_ross_and_macdonalds_number():
    ours = model(VECTORS)
    a, b, c, r, g, n, hosts, vectors = sympy.symbols("a b c r g n H M")
    known = vectors / hosts * a**2 * b * c * sympy.exp(-g * n) / (r * g)
    assert sympy.simplify(ours.r0_formula(new_infections="bite") / known) == 1
    stays = [0.01, 12, 200]
    expected = [float(known.subs({**ours.params, "n": stay})) for stay in stays]
    assert ours.r0(pd.DataFrame({"n": stays})) ** 2 == pytest.approx(expected, rel=1e-9)
    assert ours.r_effective() ** 2 == pytest.approx(0.99 * expected[1], rel=1e-9)


def test_the_growth_rate_solves_the_characteristic_equation():
    def root(a):
        return brentq(lambda x: (x + 0.02) * (x + 0.1) - 6 * a**2 * 0.1 * np.exp(-(0.1 + x) * 12), -0.02, 1)

    bites = [0.03, 0.4, 3]
    assert model(VECTORS).growth_rate(pd.DataFrame({"a": bites})) == pytest.approx(list(map(root, bites)), rel=1e-8)


def test_a_fixed_infectious_period():
    ours = sir(recovery="after d")
    assert ours.r0() == pytest.approx(2)
    assert str(ours.r0_formula()) == "S*b*d/1000"
    rates = ours.growth_rate(pd.DataFrame({"b": [0.5, 0.25, 0.05, 0]}))
    known = [(2 + lambertw(-2 * np.exp(-2)).real) / 4, 0, (0.2 + lambertw(-0.2 * np.exp(-0.2), -1).real) / 4, -np.inf]
    assert rates == pytest.approx(known, rel=1e-8, abs=1e-11)
    cases = ours.simulate(method="euler_ode")["I"][0]
    assert np.log(cases[30] / cases[29]) == pytest.approx(rates[0], rel=0.01)


def test_a_lag_slows_growth_and_leaves_r0():
    ours = sir("b * lag(I, d) / 1000")
    assert ours.r0() == pytest.approx(2)
    assert str(ours.r0_formula()) == "S*b/250"
    assert ours.growth_rate() == pytest.approx(lambertw(2 * np.e).real / 4 - 0.25, rel=1e-8)
    with pytest.raises(compartc.ModelError, match="does not keep what a lag reads"):
        ours.r_effective(along=ours.simulate(method="euler_ode", times=[1]))


def test_protection_of_fixed_length_sets_the_long_run():
    ours = model("""
        time: {dt: 0.1}
        compartments: {S: 999, V: 0, I: 1}
        flows:
          infection: S -> I at rate 4 * I / 1000
          recovery: I -> S at rate 1
          vaccination: S -> V at rate 0.1
          waning: V -> S after 10
    """)
    assert "2, at the infection-free equilibrium: S = 500, V = 500" in ours.summary()


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: model(MAP), "in discrete time, since 'N' is a map"),
        (lambda: sir(recovery="at total lag(b * S * I / 1000, d)"), "'recovery' reads a lag"),
        (lambda: sir("b * (I - lag(I, d) / 2) / 1000"), "a lag of the infected is subtracted"),
        (lambda: sir("x", more="\n        definitions: {x: 'lag(x, 1, before = 0) / 2 + I'}"), "reads its own past"),
        (lambda: sir(recovery="after d - 4"), "the stay before 'recovery' is 0"),
        (
            lambda: model(EVERYTHING.replace("flows:", "flows:\n      ageing: E[0] -> E[1] at rate 1")),
            "'ageing' moves the members of 'E' between strata",
        ),
    ],
)
def test_r0_refuses_by_name(make, reason):
    for method in (make().r0, make().growth_rate, make().r_effective):
        with pytest.raises(compartc.CompartcError, match=reason):
            method()


@pytest.mark.parametrize("text", [VECTORS, EVERYTHING, MAP])
def test_no_false_warning(text):
    assert model(text).check() == []


def test_a_lag_with_a_past_can_fill_an_empty_compartment():
    text = "time: {end: 3, dt: 1}\ncompartments: {N: 0}\nflows:\n  birth: -> N at total lag(N, 2%s)"
    assert model(text % ", before = 5").check() == []
    assert "can never be reached" in model(text % "").check()[0]


def test_discrete_time_gets_no_advice_on_dt():
    ours = model(MAP)
    ours.simulate(seed=1)  # a warning would fail the test
    with pytest.raises(compartc.DataError, match="no convergence to check: this model is in discrete time"):
        ours.convergence()


def test_convergence_takes_the_files_method():
    ours = model("method: euler_ode\ntime: {end: 2, dt: 0.5}\nvariables: {X: {initial: 1, derivative: -X}}")
    assert list(ours.convergence().means)[-1] == "ode"


@pytest.mark.parametrize(
    ("params", "reason"),
    [
        ({"d": [1, -2]}, "the stay before 'onset' is -2"),
        ({"p": 0.6}, "shares of the delay of 'cases' add up to 1.1"),
        ({"p": -0.1}, "a share of the delay of 'cases' is -0.1"),
        ({"s": 0}, "the scale of the delay of 'load' is 0"),
    ],
)
def test_check_finds_impossible_delays_without_a_run(params, reason):
    with pytest.raises(compartc.DataError, match=reason):
        model(EVERYTHING.replace("end: 10, ", "")).check(params)


def test_fits_know_what_delays_and_draws_read():
    checked = model(EVERYTHING)._program.model
    assert not any(unknown.initial_only for unknown in read_unknowns(checked, ["d", "h", "p", "s"]))
    for name in "ps":
        with pytest.warns(compartc.CompartcWarning, match="without a range"):
            warn_of_missing_ranges(checked, read_unknowns(checked, name))
    checked = model(MAP.replace("weather / 50", "0.1").replace("r * young", "r * weather"))._program.model
    warn_of_missing_ranges(checked, read_unknowns(checked, "m"))  # a mean may have either sign


@pytest.mark.parametrize(
    "keys", ["integral: X", "count: f, delay: [0.5, 0.5]", "integral: X, delay: 'gamma(shape = 2, scale = 1)'"]
)
def test_advice_on_periods_keeps_the_accumulator_as_it_is(keys):
    ours = model(f"""
        time: {{dt: 1}}
        compartments: {{X: 5}}
        flows: {{f: -> X at total 1}}
        accumulators:
          H: {{{keys}}}
        observations: {{y: "normal(mean = H, sd = 100)"}}
    """)
    data = pd.DataFrame({"time": [70, 77, 84, 91, 98], "y": [7, 5, 8, 6, 7]})
    with pytest.warns(compartc.CompartcWarning, match=re.escape(f"write H: {{{keys}, reset_every: 7}}")):
        ours.pfilter(data, particles=10, seed=1)
