import io
import json
import os
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from support import MODELS, allowing, command, shipped

import compartc
from compartc.cli import main
from compartc.run.results import simulator

SIR = str(MODELS / "consett_sir.yaml")
OUTBREAK = ["--set", "Beta=15", "--set", "eta=0.06", "--seed", "1"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


def test_simulate_prints_what_python_gives(capsys):
    assert main(["simulate", SIR, "--nsim", "3", "--dt", "1/14", *OUTBREAK]) == 0
    out, err = capsys.readouterr()
    expected = shipped("consett_sir").simulate(nsim=3, seed=1, dt=1 / 14, params={"Beta": 15, "eta": 0.06}).to_pandas()
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(out)), expected, check_dtype=False)
    assert not err


@pytest.mark.parametrize("ending", ["csv", "parquet"])
@pytest.mark.parametrize("method", ["euler_multinomial", "gillespie"])
def test_output_in_pieces_equals_the_whole(folder, monkeypatch, ending, method):
    monkeypatch.setattr(simulator, "_PIECE_VALUES", 1000)
    (folder / "sets.csv").write_text("Beta\n10\n20\n")
    assert (
        main(
            [
                "simulate",
                SIR,
                "--nsim=350",
                "--seed=1",
                "--times=1:3",
                "--params=sets.csv",
                f"--method={method}",
                "-o",
                f"runs.{ending}",
            ]
        )
        == 0
    )
    expected = (
        shipped("consett_sir").simulate(nsim=350, seed=1, times=[1, 2, 3], params="sets.csv", method=method).to_pandas()
    )
    pd.testing.assert_frame_equal(getattr(pd, f"read_{ending}")(f"runs.{ending}"), expected, check_dtype=False)


def test_from_a_new_model_to_a_forecast(folder, capsys):
    search = ["--particles=500", "--iterations=5", "--starts=2", "--replicates=2"]
    assert main(["new", "flu"]) == 0
    assert main(["fit", "flu.yaml", "--estimate=Beta,rho", *OUTBREAK, *search, "-o", "fit.json", "--plot=fit.png"]) == 0
    assert (
        main(
            [
                "profile",
                "flu.yaml",
                "rho",
                "--values=0.3:0.7:0.1",
                "--params=fit.json",
                *search,
                "-o",
                "rho.csv",
                "--plot=rho.svg",
            ]
        )
        == 0
    )
    assert (
        main(
            [
                "forecast",
                "flu.yaml",
                "--times=54:56",
                "--params=fit.json",
                "--scenario=rho=0",
                "--nsim=7",
                "-o",
                "ahead.csv",
            ]
        )
        == 0
    )
    capsys.readouterr()
    assert (
        main(
            [
                "filter",
                "flu.yaml",
                "--params=fit.json",
                "--seed=2",
                "--json",
                "--bands",
                "-o",
                "states.csv",
                "--plot=filter.png",
            ]
        )
        == 0
    )
    printed = json.loads(capsys.readouterr().out)
    assert (
        printed["loglik"] == shipped("consett_sir").pfilter(params="fit.json", seed=2).loglik
        and printed["loglik_se"] is None
    )
    assert pd.read_csv("rho.csv").rho.tolist() == [0.3, 0.4, 0.5, 0.6, 0.7] and "I 97.5%" in pd.read_csv("states.csv")
    assert pd.read_csv("ahead.csv").reports.tolist() == [0] * 21
    assert (folder / "fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "status", "complaint"),
    [
        (["simulate", "absent.yaml"], 1, "cannot read absent.yaml"),
        (["simulate", "."], 1, "cannot read ."),
        (["simulate", SIR, "--set", "Bta=1"], 1, "did you mean 'Beta'"),
        (["simulate", SIR, "--set", "Beta=1,5"], 1, "must be a number"),
        (["simulate", SIR, "-o", "runs.xls"], 1, "must end in"),
        (["simulate", SIR, "--plot", "runs.txt"], 1, "must end in"),
        (["filter", SIR, "--data", SIR], 1, "consett_sir.yaml"),
        (["new", "x", "--from", "consett"], 1, "did you mean"),
        (["simulate", SIR, "--nsim", "0"], 2, "whole number"),
        (["simulate", SIR, "--method", "gilespie"], 2, "did you mean 'gillespie'"),
        (["simualte"], 2, "did you mean 'simulate'"),
        (["fit", SIR], 2, "--estimate"),
        (["show", SIR, "--as", "latex", "--set", "Beta=33"], 2, "--set has an effect only with --as summary"),
        (["check", SIR, "--seed", "0"], 2, "--seed has an effect only with --convergence"),
        (["--vers"], 2, "error"),
    ],
)
def test_exit_status_and_message(folder, capsys, words, status, complaint):
    try:
        found = main(words)
    except SystemExit as stop:
        found = stop.code
    out, err = capsys.readouterr()
    assert (found, out) == (status, "") and complaint in err and not list(folder.iterdir())


def test_new_and_outputs_never_overwrite_the_users_files(folder, capsys):
    assert main(["new", "a"]) == main(["new", "b"]) == 0
    data = folder / "data" / "consett_1948.csv"
    data.write_text("week,cases\n1,0\n")
    assert main(["new", "a"]) == main(["new", "c"]) == main(["simulate", "a.yaml", "-o", str(data)]) == 1
    assert data.read_text() == "week,cases\n1,0\n" and not (folder / "c.yaml").exists()


def test_times_may_be_a_range_of_dates(capsys):
    main(["simulate", str(MODELS / "age_seir.yaml"), "--times=2020-03-08:2020-03-22:7"])
    assert pd.read_csv(io.StringIO(capsys.readouterr().out)).time.tolist() == [7, 14, 21]


def test_a_label_stays_text_in_a_spreadsheet(folder, capsys):
    (folder / "m.yaml").write_text(
        "time: {dt: 1, end: 0}\nstrata: {g: ['=1+1', '@x', 'a,\"b']}\ncompartments: {'X[g]': 1}"
    )
    main(["simulate", "m.yaml", "--long"])
    assert pd.read_csv(io.StringIO(capsys.readouterr().out)).g.tolist() == ["'=1+1", "'@x", 'a,"b']


def test_a_warm_simulation_imports_nothing_heavy():
    shipped("consett_sir")
    done = command("simulate", SIR, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported and not imported & {"pandas", "scipy", "sympy", "matplotlib", "tqdm", "pyarrow"}


@posix_only
@pytest.mark.parametrize(
    "words",
    [
        ["simulate", SIR, "--nsim=1e9", "-o", "out.csv"],
        ["simulate", SIR, "--dt=1e-7", "-o", "out.csv"],
        [
            "simulate",
            SIR,
            "--method=gillespie",
            "--set=N=3e13",
            "--set=Beta=1e9",  # so that the first case cannot recover alone and end the run
            "--max-events=1e15",
            "--times=99",
            "-o",
            "out.csv",
        ],
        ["fit", SIR, "--estimate=Beta", "--iterations=100000", "-o", "out.json"],
    ],
)
def test_ctrl_c_ends_a_run_that_would_not_end_and_leaves_nothing(folder, words):
    shipped("consett_sir")
    process = subprocess.Popen([sys.executable, "-m", "compartc", *words, "--progress"], stderr=subprocess.PIPE)
    try:
        process.stderr.read(5)  # the bar shows that it has begun
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
        err = process.communicate(timeout=30)[1]
    finally:
        process.kill()
    assert process.returncode == 130 and b"Traceback" not in err and not list(folder.iterdir())


@posix_only
@pytest.mark.parametrize("output", [["-o", "runs.csv"], ["-o", "runs.parquet"], ["--plot", "runs.png"]])
def test_a_full_disk_leaves_the_old_file_whole(folder, output):
    import resource

    shipped("consett_sir").simulate().plot()  # so that the caches are written already
    (folder / output[1]).write_text("old")
    done = command(
        "simulate",
        SIR,
        "--nsim=300",
        *OUTBREAK,
        *output,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000)),
    )
    assert done.returncode == 1 and "cannot write" in done.stderr and "Traceback" not in done.stderr
    assert [(file.name, file.read_text()) for file in folder.iterdir()] == [(output[1], "old")]


@pytest.mark.skipif(sys.platform != "linux" or "LD_PRELOAD" in os.environ, reason="needs a limit on address space")
def test_a_result_too_large_for_two_gibibytes_is_refused(folder):
    import resource

    shipped("consett_sir")
    limit = (2 << 30,) * 2
    done = command(
        "simulate", SIR, "--nsim=2e6", "--plot=x.png", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, limit)
    )
    assert done.returncode == 1 and "piece by piece" in done.stderr and "Traceback" not in done.stderr


def test_standard_output_holds_the_result_alone_and_a_parameter_keeps_its_column(folder, capsys):
    (folder / "y.csv").write_text("time,y\n1,0.5\n2,1.5\n")
    (folder / "m.yaml").write_text(
        "time: {dt: 1}\nparameters: {loglik: 0.3}\nvariables: {X: {initial: loglik, derivative: 0}}\n"
        "observations:\n  y: normal(mean = X, sd = 1)\ndata: {file: y.csv, time: time}"
    )
    assert main(["profile", "m.yaml", "loglik", "--values=-2:4", "--method=ode"]) == 0
    out, err = capsys.readouterr()
    points = pd.read_csv(io.StringIO(out))
    assert points.columns.tolist() == ["loglik", "loglik_", "loglik_se"] and "95% interval" in err
    assert points.loglik[points.loglik_.idxmax()] == 1

    assert main(["filter", "m.yaml", "--method=ode", "-o", "states.csv"]) == 0
    out, err = capsys.readouterr()
    assert not out and "log likelihood" in err

    with allowing("range"):
        fit = compartc.load("m.yaml").fit(estimate=["loglik"], method="ode", seed=1)
    assert fit.starts.loglik.iloc[0] == pytest.approx(1, abs=1e-4)
    assert compartc.load("m.yaml").simulate(params=fit.starts)["X"][0, 0] == pytest.approx(1, abs=1e-4)
