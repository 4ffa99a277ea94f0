"""Each run onwards from the data has its own draw and its own past, and nothing that it changes reaches back."""

import pickle
import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import model

import compartc
from compartc.infer.likelihood.surface import Surface

ARRIVALS = """
    method: ode
    time: {dt: 1}
    parameters:
      lam: {range: [0, inf], prior: "gamma(shape = 1, scale = 100)"}
      k: 1
    compartments: {X: 0}
    flows: {arrive: -> X at total k * lam}
    accumulators: {H: arrive}
    observations: {y: poisson(mean = H)}
"""
ONES = pd.DataFrame({"k": np.ones(400)})


@pytest.fixture(scope="module")
def posterior():
    """Gamma(5, rate 1.01)"""
    return model(ARRIVALS).sample({"time": [1], "y": [4]}, seed=1, threads=1)


@pytest.mark.parametrize("nsim", [{}, {"nsim": 1}, {"nsim": 400}])
def test_each_row_of_a_table_has_its_own_draw_of_the_posterior(posterior, nsim):
    compared = posterior.compare({"half": {"k": 0.5}}, [2], params=ONES, seed=1, **nsim)
    for runs in (posterior.forecast([2], params=ONES, seed=1, **nsim), compared["baseline"]):
        assert runs["H"].shape == (400, 1)
        assert [runs["H"].mean(), runs["H"].std()] == pytest.approx([5 / 1.01, 5**0.5 / 1.01], rel=0.1)
    np.testing.assert_allclose(compared["half"]["H"], compared["baseline"]["H"] / 2)


def test_one_row_is_one_set_and_another_number_of_runs_is_refused(posterior):
    assert len(posterior.forecast([2], params=ONES[:1], nsim=7, seed=1)["H"]) == 7
    with pytest.raises(compartc.DataError, match=r"400 sets, and each is one run.*nsim cannot be 10"):
        posterior.forecast([2], params=ONES, nsim=10)


HIDDEN = """
    method: sde
    time: {dt: 1}
    parameters: {k: 1}
    variables: {X: {initial: "normal(mean = 0, sd = 1)", derivative: 0}}
    definitions: {kX: k * X}
    observations: {y: "normal(mean = X, sd = 1)"}
"""


def test_each_row_of_a_table_has_its_own_particle():
    filtered = model(HIDDEN).pfilter({"time": [1], "y": [2]}, seed=1)
    assert filtered.forecast([2], params=ONES, nsim=1, seed=1)["X"].var() == pytest.approx(0.5, rel=0.2)


@pytest.mark.parametrize("replicates", [1, 4])
def test_the_error_of_a_comparison_includes_that_of_the_filter(replicates):
    """Twenty times as many runs as particles, so nearly all of it is the filter's."""
    built, found = model(HIDDEN), []
    for seed in range(60):
        filtered = built.pfilter({"time": [1], "y": [2]}, particles=400, replicates=replicates, seed=seed, threads=1)
        compared = filtered.compare({"twice": {"k": 2}}, [2], nsim=8000, record="kX", seed=seed, threads=1)
        found.append(compared.difference("kX").to_numpy()[0, :2])
    means, errors = np.transpose(found)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(np.sqrt(np.mean((means - 1) ** 2)), rel=0.25)
    assert pickle.loads(pickle.dumps(compared)).summary("kX")["total_se"]["twice"] == errors[-1]


def test_the_error_of_a_comparison_includes_that_of_the_sampler(posterior, tmp_path):
    posterior.save(tmp_path / "post.json")
    of_mean = 0.5 * posterior.summary()["sd"]["lam"] / np.sqrt(posterior.summary()["ess"]["lam"])
    runs, half = 20 * len(posterior.draws), {"half": {"k": 0.5}}
    for compared in (
        posterior.compare(half, [2], nsim=runs, record="H", seed=1),
        model(ARRIVALS).compare(half, times=[1], params=posterior, record="H"),
        model(ARRIVALS).compare(half, times=[1], params=tmp_path / "post.json", record="H"),
    ):
        assert compared.difference("H")["se"]["half"] == pytest.approx(of_mean, rel=0.4)


CAMPAIGN = """
    method: euler_ode
    time: {dt: 0.5}
    parameters: {day: {value: 3, range: [0, inf], prior: "uniform(low = 2, high = 8)"}}
    compartments: {S: 1000, V: 0}
    events: {v: {%s, move: S -> V, fraction: 0.5}}
    observations: {y: "normal(mean = S, sd = 2000)"}
"""


def test_an_event_that_is_moved_is_checked_in_every_run():
    post = model(CAMPAIGN % "at: day").sample({"time": [5], "y": [750]}, ess=50, seed=1, threads=1)
    for seed in range(4):
        with pytest.warns(compartc.CompartcWarning, match="happen again at 7") as told:
            twice = (post.compare({"late": {"day": 7}}, [10], nsim=50, seed=seed)["late"]["V"] > 600).sum()
        assert f"in {twice} of the 50 sets" in str(told[0].message)


@pytest.mark.parametrize(
    ("timing", "before", "after", "told"),
    [
        ("when: t >= day", 3, 7, "may happen again"),
        ("when: t >= day", 7, 3, "happens at once"),
        ("at: day", 3, 4, "has happened at 3, and params cannot move it"),
    ],
)
def test_an_event_that_has_happened_cannot_be_moved_by_any_road(timing, before, after, told):
    filtered = model(CAMPAIGN % timing).pfilter({"time": [5], "y": [750]}, params={"day": before})
    with pytest.warns(compartc.CompartcWarning, match=told):
        filtered.forecast([10], params={"day": after}, nsim=1)


PAST = """
    method: ode
    time: {dt: 0.25}
    parameters: {k: 1, rho: 0.5}
    compartments: {X: 0}
    flows: {arrive: -> X at total 10}
    accumulators: {H: arrive, C: {count: arrive, reset_every: 1e9}, W: {count: arrive, reset_every: 2}}
    definitions:
      {early: "lag(X, 6, before = k)", kept: "lag(k * X, 2)", reported: rho * C, weekly: rho * W, now: rho * H}
    observations: {y: "poisson(mean = H)"}
"""


def test_changes_that_would_reach_back_are_told_and_the_others_leave_the_past_alone():
    filtered = model(PAST).pfilter({"time": [1, 2, 3, 4], "y": [10] * 4})
    with pytest.warns(compartc.CompartcWarning, match="what a lag finds before the start"):
        assert filtered.forecast([5, 7], params={"k": 3}, nsim=1, record="kept")["kept"][0] == pytest.approx([30, 150])
    with pytest.warns(compartc.CompartcWarning, match="'reported' reads rho beside the running total 'C'"):
        filtered.forecast([5], params={"rho": 1}, nsim=1, record="reported")
    compared = filtered.compare({"all": {"rho": 1}}, [4, 5, 6], nsim=1, record=["now", "weekly"])
    assert compared.difference("now")["mean"]["all"] == pytest.approx(10)


def test_a_forecast_names_the_outputs_that_cover_another_period_than_the_reports():
    filtered = model(PAST).pfilter({"time": [7, 14, 21, 28], "y": [70, 66, 75, 72]})
    for times, told in [([35, 42, 56], "at 56 covers 14"), ([35, 49, 63], "at 49, 63 covers 14")]:
        with pytest.warns(compartc.CompartcWarning, match=f"{told}, where each report covered 7") as said:
            filtered.forecast(times, nsim=1)
        assert len(said) == 1
    assert filtered.forecast([35, 42, 49, 56], nsim=1)["H"][0] == pytest.approx([70] * 4)


@st.composite
def models(draw):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    stay = pick("at rate 0.5", "at rate 0.5 in 3 stages", "after 1.5", "after 2")
    lagged = pick("mix", "lag(mix, 1.5)")
    event = pick("at: 0", "at: 3", "at: 4.25", "at: 1, every: 2", "when: 'I[a] > 14'")
    delay = pick("", ", delay: [0.5, 0.3, 0.2]", ", delay: 'gamma(shape = 2, scale = 0.5)'")
    return f"""
        method: {pick("ode", "euler_ode")}
        time: {{dt: 0.25}}
        strata: {{age: {pick(1, 2)}}}
        parameters: {{b: 0.9, unused: 0}}
        covariates: {{mix: {{values: {{0: 1, {pick(2, 4, 5.5)}: 0.7}}, interpolate: step}}}}
        compartments: {{"S[age]": 990, "E[age]": 0, "I[a in age]": 10 + a, "R[age]": 0}}
        flows:
          infection[a in age]: S[a] -> E[a] at rate (b + unused) * mix * sum(I[c] for c in age) / 1000
          onset[a in age]: E[a] -> I[a] {stay}
          recovery[a in age]: I[a] -> R[a] at rate 0.3
        events:
          campaign[a in age]: {{{event}, move: "S[a] -> R[a]", fraction: 0.1}}
        accumulators:
          H[a in age]: {{count: "onset[a]"{delay}}}
          C[a in age]: {{count: "onset[a] + campaign[a]", reset_every: 1e9}}
          W[a in age]: {{count: "infection[a]", reset_every: {pick(2, 3)}}}
        definitions:
          daily[a in age]: C[a] - lag(C[a], 1)
          late: {lagged}
        observations:
          y: poisson(mean = 1 + sum(I[a] for a in age))
    """


@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(models())
def test_a_run_that_is_stopped_and_continued_is_the_unbroken_run(text):
    built, times, same = model(text), np.arange(1, 10), {"same": {"unused": 0}}
    names, close = ["S", "E", "I", "R", "H", "C", "W", "daily", "late"], {"rtol": 1e-5, "atol": 1e-5}
    whole = built.compare(same, times=times, record=[*names, "onset"])
    rt = None if "after" in text else built.r_effective(along=whole["baseline"])
    for stop in range(1, 9):
        filtered = built.pfilter({"time": times[:stop], "y": [20] * stop})
        ahead = filtered.forecast(times[stop:], nsim=1, record=names)
        compared = filtered.compare(same, times[stop - 1 :], nsim=1, record=[*names, "onset"])
        for name in names:
            np.testing.assert_allclose(ahead[name], whole["baseline"][name][:, stop:], **close, err_msg=name)
            np.testing.assert_allclose(compared["same"][name], whole["same"][name][:, stop - 1 :], **close)
        if rt is not None:
            np.testing.assert_allclose(built.r_effective(along=ahead), rt[:, stop:], **close)
        before = {name: whole["baseline"][name][0, :stop].sum() for name in ("H", "daily")}
        before |= {"C": 0, "onset": whole["baseline"]["onset"][0, stop - 1].sum()}
        for name, past in before.items():
            assert past + compared.summary(name)["total"]["same"] == pytest.approx(
                whole.summary(name)["total"]["baseline"], rel=1e-5
            ), name


@pytest.mark.parametrize("progress", [True, False])
def test_the_filters_behind_a_posteriors_forecast_say_that_they_are_working(posterior, progress, monkeypatch, capsys):
    real = Surface.paths
    monkeypatch.setattr("compartc.common.threads._BAR_DELAY", 0)
    monkeypatch.setattr(Surface, "paths", lambda *given: (time.sleep(0.3), real(*given))[1])
    posterior.forecast([2], nsim=2, progress=progress)
    assert ("filtering the data again ..." in capsys.readouterr().err) == progress
