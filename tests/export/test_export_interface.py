"""The command, the method's arguments and the refusals. None of this needs R."""

import os

import pandas as pd
import pytest
from support import MODELS, command, model, shipped

from compartc import CompartcWarning, DataError, ModelError
from compartc.cli import main

CONSETT = MODELS / "consett_sir.yaml"


def test_the_command_needs_no_compiler(tmp_path):
    environment = os.environ | {"CC": "no-such-compiler", "COMPARTC_CACHE": str(tmp_path / "cache")}
    done = command("export", CONSETT, "--to", "pomp", env=environment)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout == shipped("consett_sir").export("pomp")


def test_the_commands_options_reach_the_script(tmp_path):
    (values := tmp_path / "values.json").write_text('{"Beta": 1, "k": 3}')
    words = [
        "--params",
        values,
        "--set",
        "Beta=15",
        "--dt",
        "1/14",
        "--times",
        "2:6:2",
        "-o",
        tmp_path / "m.R",
    ]
    assert main(["export", str(CONSETT), "--to", "pomp", *map(str, words)]) == 0
    script = (tmp_path / "m.R").read_text(encoding="utf-8")
    for part in ("Beta=15,", "k=3,", "delta.t = 1/14", "time = c(2, 4, 6)", "reports = NA_real_"):
        assert part in script


def test_the_command_does_not_write_over_the_model(tmp_path, capsys):
    text = (MODELS / "host_vector.yaml").read_text()
    (file := tmp_path / "m.yaml").write_text(text)
    assert main(["export", str(file), "--to", "pomp", "-o", str(file)]) == 1
    assert "would be lost" in capsys.readouterr().err
    assert file.read_text() == text


def test_missing_data_stay_missing():
    data = pd.DataFrame({"week": [1, 2, 3], "cases": [4, None, 0]})
    assert "reports = c(4, NA, 0)" in shipped("consett_sir").export("pomp", data=data)


@pytest.mark.parametrize(
    ("to", "options", "message"),
    [
        ("pmop", {}, "did you mean 'pomp'"),
        ("pomp", {"params": {"Bta": 1}}, "did you mean 'Beta'"),
        ("pomp", {"params": pd.DataFrame({"Beta": [1, 2]})}, "one set of parameters"),
        ("pomp", {"times": [1], "data": MODELS / "data/consett_1948.csv"}, "not both"),
        ("pomp", {"dt": 0}, "dt must be"),
    ],
)
def test_wrong_arguments(to, options, message):
    with pytest.raises(DataError, match=message):
        shipped("consett_sir").export(to, **options)


def test_covariates_must_cover_the_times():
    with pytest.raises(DataError, match="'pop' covers times"):
        shipped("london_measles").export("pomp", times=[2050])


def test_all_that_is_too_large_is_named_in_one_error():
    large = model("""
        time: {end: 1, dt: 1}
        strata: {p: 150}
        parameters:
          near[p, p]: 1
          far[p, p]: 2
          small[p]: 3
        compartments: {S: 1}
    """)
    with pytest.raises(ModelError, match=r"(?s)'near' to pomp.*<text>:5:3.*'far' to pomp.*<text>:6:3") as caught:
        large.export("pomp")
    assert "small" not in str(caught.value)


def test_all_that_the_skeleton_cannot_hold_is_named_in_one_warning():
    jumping = model("""
        time: {end: 2, dt: 1}
        compartments: {S: 10}
        flows: {death: S -> at rate 1 + feedback}
        accumulators:
          weekly: {count: death, reset_every: 7}
          feedback: death
          plain: death
        events:
          cull: {at: 1, move: S ->, count: 1}
    """)
    with pytest.warns(CompartcWarning, match="no deterministic skeleton") as caught:
        script = jumping.export("pomp")
    (message,) = (str(warning.message) for warning in caught)
    for name, line in (("weekly", 6), ("feedback", 7), ("cull", 10)):
        assert f"'{name}'" in message and f"<text>:{line}:3" in message
        assert f"'{name}'" in script
    assert "plain" not in message


@pytest.mark.parametrize(
    ("rest", "reason"),
    [
        ("flows: {f: X -> after 2}", "'f', a fixed stay,"),
        ('flows: {f: "X -> at total lag(X, 2)"}', "a lag"),
        ("flows: {f: X -> at rate 1}\naccumulators: {H: {count: f, delay: [0, 1]}}", "the reporting delay of 'H'"),
    ],
)
def test_delays_are_refused_by_name(rest, reason):
    with pytest.raises(ModelError, match=f"cannot export {reason} to pomp"):
        model("time: {end: 3, dt: 1}\ncompartments: {X: 5}\n" + rest).export("pomp")


def test_a_random_quantity_is_refused_by_name():
    ours = model("time: {end: 3, dt: 1}\nrandom: {k: exponential(rate = 2)}\ncompartments: {X: 5}")
    with pytest.raises(ModelError, match="cannot export the random quantity 'k' to pomp"):
        ours.export("pomp")


def test_the_export_tells_that_it_has_another_method():
    ours = model("method: ode\ntime: {end: 3, dt: 1}\ncompartments: {X: 5}\nflows: {f: X -> at rate 1}")
    with pytest.warns(CompartcWarning, match="method is ode, but the exported process is that of euler_mul"):
        assert "# Note that the model's method is ode" in ours.export("pomp")
