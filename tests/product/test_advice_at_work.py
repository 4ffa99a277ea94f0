"""Messages from checks, runs and the machine, each with its advice taken."""

import re
import sys

import numpy as np
import pytest
from scipy import stats
from support import allowing, model, python

import compartc
from compartc.cli import main

IMPORTING = """
method: ode
time: {end: 30, dt: 1}
parameters: {imports: 3}
compartments: {S: 1000, I: 5, R: 0}
flows:
  recovery: I -> R at rate 0.25
"""
LOCAL = "  infection: S -> I at rate 0.2 * I / 1000\n"


@pytest.mark.parametrize(
    ("flows", "name"),
    [
        (LOCAL + "  arrival: -> I at total imports", "arrival"),
        (LOCAL + "  arrival: -> I at total imports if t > 20 else 0", "arrival"),
        (LOCAL + "  abroad: S -> I at rate imports / 1000", "abroad"),
        ("  infection: S -> I at rate 0.2 * (I + imports) / 1000", "infection"),
        ("  infection: S -> I at total 0.2 * S * I / 1000 + imports", "infection"),
    ],
)
def test_rt_leaves_imports_out_and_says_so(flows, name):
    built = model(IMPORTING + flows)
    paths = built.simulate(times=[10, 30])
    with pytest.warns(compartc.CompartcWarning, match=f"leaves out imported infection.*the part of '{name}'"):
        assert built.r_effective(along=paths) == pytest.approx(0.8 * paths["S"] / 1000)
    with allowing("leaves out imported"):
        assert built.r_effective() == pytest.approx(0.8)
    assert built.r_effective(along=built.simulate(times=[0], params={"imports": 0})) == pytest.approx(0.8)


def test_r0_is_given_once_the_imports_are_set_to_0():
    built = model(IMPORTING + LOCAL + "  arrival: -> I at total imports")
    with pytest.raises(compartc.ModelError, match="set what is imported to 0"):
        built.r0()
    assert built.r0({"imports": 0}) == pytest.approx(0.804)


LEVELS = """
method: ode
time: {dt: 1}
strata: {g: [a, b]}
parameters:
  q[g]: {range: [0, inf], prior: "gamma(shape = 2, scale = 1)"}
compartments: {X: 0}
observations:
  y[i in g]: poisson(mean = q[i])
"""
COUNTS = {"time": [1], "y[a]": [1], "y[b]": [2]}


def test_the_names_that_sample_prior_gives_can_be_estimated():
    built, expected = model(LEVELS), np.log(2) - 3
    names = list(built.sample_prior(2, seed=1).columns)
    assert built.likelihood(COUNTS, estimate=names)([1, 2]) == pytest.approx(expected)
    with pytest.raises(compartc.DataError, match=r"(?s)no value for the parameter q\[b\].*give it in params"):
        built.likelihood(COUNTS, estimate=["q[a]"])
    assert built.likelihood(COUNTS, estimate=["q[a]"], params={"q[b]": 2})([1]) == pytest.approx(expected)
    assert built.sample(COUNTS, estimate=names, seed=1).draws.mean()[names].tolist() == pytest.approx([1.5, 2], abs=0.2)


@pytest.mark.parametrize("words", [["forecast"], ["compare", "--onwards", "--scenario", "more:q=9"]])
def test_going_on_from_a_saved_posterior_gets_advice_that_can_be_followed(words, folder, capsys):
    text = LEVELS.replace("q[g]: {", "q: {value: 1, ").replace("q[i]", "q").replace("{X: 0}", "{X: q}")
    (folder / "m.yaml").write_text(text)
    (folder / "d.csv").write_text("time,y[a],y[b]\n1,3,5\n")
    posterior = compartc.load("m.yaml").sample("d.csv", seed=1)
    posterior.save("post.json")
    call = [words[0], "m.yaml", "--data", "d.csv", "--times", "2", "--record", "X", *words[1:], "-o", "out.csv"]
    assert main([*call, "--params", "post.json"]) == 1
    said = capsys.readouterr().err
    assert "pfilter" not in said and "compartc fit -o fit.json" in said and f"sample(...).{words[0]}(...)" in said
    assert main(["fit", "m.yaml", "--data", "d.csv", "--estimate", "q", "--seed", "1", "-o", "fit.json"]) == 0
    assert main([*call, "--params", "fit.json"]) == 0
    if words == ["forecast"]:
        assert float((folder / "out.csv").read_text().split(",")[-1]) == pytest.approx(4, rel=1e-3)
        assert posterior.forecast([2], seed=1)["X"].mean() == pytest.approx(10 / 3, abs=0.25)


THIRDS = "time: {dt: 1, end: 1}\nstrata: {g: [a, b]}\nparameters: {N: 1000}\ncompartments:\n  "


@pytest.mark.parametrize(
    ("wrong", "message", "mended", "total"),
    [
        ("S: N / 3", r"'S' is 333.3333333, which is not a whole number.*write round", "S: round(N / 3)", 333),
        ("S: N / 3", "or use sde, euler_ode or ode", "S: N / 3\nmethod: ode", 1000 / 3),
        ("S[i in g]: N / (2 + i)", r"'S\[b\]' is 333.3", "S[i in g]: round(N / (2 + i))", 833),
        ("S: 5 - N", "is -995, which is negative", "S: N - 5", 995),
        ("S: N^6", "too large to count exactly.*use sde", "S: N^6\nmethod: sde", 1e18),
    ],
)
def test_check_refuses_the_initial_values_that_a_run_refuses(wrong, message, mended, total):
    for work in (model(THIRDS + wrong).check, model(THIRDS + wrong).simulate):
        with pytest.raises(compartc.CompartcError, match=f"(?s){message}"):
            work()
    assert model(THIRDS + mended).check() == []
    assert model(THIRDS + mended).simulate()["S"][0, 0].sum() == pytest.approx(total)


@pytest.mark.parametrize(
    "compartments",
    [
        "S: N - I\n  I: poisson(mean = 2.5)",
        "S: N * 0.07",
        "S: {initial: N, stages: even}\nflows: {out: S -> at rate 0.001 in 3 stages}",
    ],
)
def test_check_accepts_the_initial_values_that_a_run_accepts(compartments):
    assert model(THIRDS + compartments).check() == []
    model(THIRDS + compartments).simulate()


def test_check_judges_the_initial_values_by_the_method_that_it_is_given(folder):
    (folder / "m.yaml").write_text(THIRDS + "S: N / 3\nflows: {out: S -> at rate 0.001}")
    assert main(["check", "m.yaml"]) == 1
    assert main(["check", "m.yaml", "--convergence", "--method", "euler_ode"]) == 0


IN_2_GIB = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
import numpy as np, pandas, compartc
def attempt(work):
    try:
        work()
    except compartc.DataError as error:
        print(error)
"""
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")


@linux_only
def test_a_table_that_does_not_fit_is_refused_and_fewer_runs_at_a_time_do():
    """Each has a process of its own, since libraries keep address space that they have once taken."""

    def run(line):
        built = 'built = compartc.loads("time: {dt: 1, end: 59}\\ncompartments: {X: 7}")'
        return python(f"{IN_2_GIB}\n{built}\n{line}\n", OPENBLAS_NUM_THREADS="1")

    for form in ("wide", "long"):
        done = run(f"attempt(lambda: built.simulate(nsim=700_000, threads=1).to_pandas({form!r}))")
        assert "simulate fewer runs at a time" in done.stdout, done.stderr
    done = run("print(built.simulate(nsim=70_000, threads=1).to_pandas()['X'].sum())")
    assert float(done.stdout) == 7 * 60 * 70_000, done.stderr


def test_a_run_that_is_short_of_memory_does_not_blame_a_small_result(monkeypatch):
    def tables(_):
        raise MemoryError

    monkeypatch.setattr("compartc.codegen.equations.Equations.tables", tables)
    built = model("time: {dt: 0.001, end: 1}\ncompartments: {X: 8}\nflows: {out: X -> at rate 1}")
    with pytest.raises(compartc.DataError, match=r"not enough memory left for running.*or euler_ode") as caught:
        built.simulate(method="ode")
    assert not re.search("GiB|record fewer", str(caught.value))
    assert built.simulate(method="euler_ode", times=[1])["X"] == pytest.approx(8 / np.e, rel=1e-3)


@pytest.mark.parametrize(
    ("place", "work"),
    [
        ("compartc.run.program.check_model", "preparing this model"),
        ("compartc.run.program.generate_source", "preparing this model"),
        ("compartc.explain.r0.reproduction.linearise", "r0"),
    ],
)
def test_numpys_own_memory_error_does_not_reach_the_caller(place, work, monkeypatch):
    monkeypatch.setattr(place, lambda *_: np.empty(2**59))
    with pytest.raises(compartc.DataError, match=f"not enough memory left for {work}; use fewer"):
        model(IMPORTING + LOCAL).r0()


ARRIVALS = """
method: ode
time: {dt: 0.5, end: 4}
parameters: {r: 3}
compartments: {X: 0}
flows:
  arrival: -> X at total r
accumulators:
  H: arrival
observations:
  y: poisson(mean = H)
"""
WEEKLY = {"time": [1, 2, 3, 5, 6], "y": [2, 4, 3, 1, 5]}


@pytest.mark.parametrize(
    ("wrong", "advice", "mended"),
    [
        ({"data": WEEKLY}, "NA", {"data": {"time": [1, 2, 3, 4, 5, 6], "y": [2, 4, 3, "NA", 1, 5]}}),
        (
            {"data": WEEKLY},
            "reset_every",
            {"data": WEEKLY, "edit": ("H: arrival", "H: {count: arrival, reset_every: 1}")},
        ),
        ({"edit": ("{r: 3}", "{r: }")}, "give it in params", {"edit": ("{r: 3}", "{r: }"), "params": {"r": 3}}),
        ({"params": {"R": 3}}, "did you mean 'r'", {"params": {"r": 3}}),
        ({"method": "euler-ode"}, "did you mean 'euler_ode'", {"method": "euler_ode"}),
        (
            {
                "edit": ("total r", "total r if t <= 6 else -r"),
                "data": {"time": range(1, 8), "y": [2, 4, 3, None, 1, 5, 0]},
            },
            "negative",
            {
                "edit": ("total r", "total max(0, r if t <= 6 else -r)"),
                "data": {"time": range(1, 8), "y": [2, 4, 3, None, 1, 5, 0]},
            },
        ),
    ],
)
def test_the_advice_on_data_and_settings_leads_to_the_right_likelihood(wrong, advice, mended):
    def loglik(edit=("", ""), data=None, **options):
        data = data or {"time": [1, 2, 3, 4, 5], "y": WEEKLY["y"]}
        return model(ARRIVALS.replace(*edit)).pfilter(data, **options).loglik

    with pytest.raises((compartc.CompartcError, compartc.CompartcWarning), match=advice):
        loglik(**wrong)
    assert loglik(**mended) == pytest.approx(stats.poisson.logpmf(WEEKLY["y"], 3).sum(), rel=1e-5)


def test_the_step_that_is_suggested_leaves_the_stay_5_percent_long():
    built = model("time: {dt: 1, end: 40}\ncompartments: {I: 1000000}\nflows: {out: I -> at rate 0.5}")
    (warning,) = built.check()
    dt = float(re.findall(r"dt\D{1,12}(0\.\d+)", warning)[-1])
    assert built.check(dt=dt) == []
    stay = built.simulate(dt=dt, times=np.arange(0, 40, dt), seed=1)["I"].sum() * dt / 1e6
    assert stay == pytest.approx(2 * 1.05, rel=0.005)
