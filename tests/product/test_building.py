"""Built packages, compilers and the cache."""

import json
import math
import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from support import MODELS, ROOT, allowing, command, python, shipped

import compartc
from compartc.cli import main
from compartc.common import cache
from compartc.native import target

TINY = "time: {dt: 1, end: 1}\ncompartments: {X: 7}\n"
NO_COMPILER = {"CC": "no-such-compiler"}


def test_a_package_needs_no_model_file_compiler_or_cache(folder):
    home = folder / "modèles à moi"
    assert (
        main(["new", str(home / "flu"), "--from", "london_measles"])
        == main(["build", str(home / "flu.yaml"), "-o", "sortie é"])
        == 0
    )
    shutil.rmtree(home)
    code = (
        "import flu; print(flu.simulate(seed=1)['cases'].sum(), flu.model.name, len(flu.pfilter(particles=20).times))"
    )
    path = os.pathsep.join(["sortie é", str(ROOT)])
    done = python(code, PYTHONPATH=path, COMPARTC_CACHE=str(folder / "empty"), **NO_COMPILER)
    assert done.stdout.split() == [str(shipped("london_measles").simulate(seed=1)["cases"].sum()), "flu", "730"], (
        done.stderr
    )


@pytest.fixture
def package(folder):
    (folder / "tiny.yaml").write_text(TINY)
    assert main(["build", "tiny.yaml"]) == 0
    return folder / "tiny"


def change_manifest(package, **changes):
    (package / "compartc.json").write_text(json.dumps(json.loads((package / "compartc.json").read_text()) | changes))


@pytest.mark.parametrize(
    "why", ["another release", "a processor with", "COMPARTC_VECTORS", "changed", "missing or damaged"]
)
def test_a_package_that_does_not_fit_rebuilds_or_says_why_it_cannot(package, monkeypatch, why):
    if why == "another release":
        change_manifest(package, build="0")
    elif why == "a processor with":
        change_manifest(package, vectors="avx512")
        monkeypatch.delenv("COMPARTC_VECTORS", raising=False)
        monkeypatch.setattr(target, "processor_features", frozenset)
    elif why == "COMPARTC_VECTORS":
        change_manifest(package, vectors="avx2")
        monkeypatch.setenv("COMPARTC_VECTORS", "baseline")
    elif why == "changed":
        (package / "model.yaml").write_bytes(f"# caf\xe9\n{TINY.replace('7', '7, Y: 1')}".encode("cp1252"))
    else:
        os.truncate(next(package.glob("model-*")), 1000)
    assert compartc.load(package).simulate()["X"].tolist() == [[7, 7]]
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(compartc.BuildError, match=f"compiled again, because .*{why}.*pip install ziglang"):
        compartc.load(package)


@pytest.mark.parametrize("damage", [{"tables": []}, {"tables": {"a": 3}}, {"library": None}, {"files": []}])
def test_a_damaged_manifest_is_told_as_such(package, damage):
    change_manifest(package, **damage)
    with pytest.raises(compartc.BuildError, match=r"compartc\.json is damaged"):
        compartc.load(package)


@pytest.mark.parametrize("flag", ["-ffast-math", "-ffinite-math-only"])
def test_flags_that_would_give_wrong_results_are_refused(flag, monkeypatch):
    monkeypatch.setenv("COMPARTC_CFLAGS", flag)
    with pytest.raises(compartc.BuildError, match="give wrong results; take them out"):
        compartc.loads(TINY)


def test_build_replaces_only_what_it_wrote(package, folder, capsys):
    (folder / "tiny.yaml").write_text(TINY.replace("7", "8"))
    assert main(["build", "tiny.yaml"]) == 0 and compartc.load(package).simulate()["X"][0, 0] == 8
    for file in ("notes.txt", "model.c"):
        (package / file).write_text("mine")
        assert main(["build", "tiny.yaml"]) == 1 and (package / file).read_text() == "mine"
        (package / file).unlink()
    (package / "compartc.json").unlink()
    assert main(["build", "tiny.yaml"]) == 1 and "did not write it" in capsys.readouterr().err
    assert sorted(file.name for file in folder.iterdir()) == ["tiny", "tiny.yaml"]


@pytest.mark.parametrize("name", ["../escape", "/escape", "..", "a\\\\b", "random", "class"])
def test_a_models_name_cannot_lead_out_of_the_folder_or_hide_a_module(folder, name):
    (folder / "m.yaml").write_text(f'name: "{name}"\n{TINY}')
    assert main(["build", "m.yaml", "-o", "deep/out"]) == 1
    assert [file.name for file in folder.iterdir()] == ["m.yaml"]


def test_without_a_compiler_the_message_says_how_to_get_one(monkeypatch):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", "")
    monkeypatch.setitem(sys.modules, "ziglang", None)
    with pytest.raises(compartc.BuildError, match=r"no C compiler was found\. Install one with .*pip install ziglang"):
        compartc.loads(TINY)


def test_a_package_filters_and_fits_by_unit_without_a_compiler(folder):
    assert command("build", MODELS / "three_towns.yaml").returncode == 0
    code = """
        import sys
        sys.modules["ziglang"] = None
        import three_towns
        assert three_towns.pfilter(particles=500, seed=1).by == "town"
        three_towns.fit(estimate="rho", particles=200, iterations=2, starts=1, replicates=1, seed=1)
    """
    done = python(code, PATH="", CC="", COMPARTC_CACHE=str(folder / "empty"))
    assert done.returncode == 0, done.stderr


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    """A cache that holds the runtime only, at an awkward path."""
    compartc.loads(TINY)
    fresh = tmp_path / "caché de modèles"
    fresh.mkdir(mode=0o700)
    for entry in cache.cache_folder().glob("runtime-*"):
        shutil.copytree(entry, fresh / entry.name)
    monkeypatch.setenv("COMPARTC_CACHE", str(fresh))
    return fresh


def test_eight_processes_build_one_model_at_once(own_cache, folder):
    (folder / "tiny.yaml").write_text(TINY)
    jobs = [subprocess.Popen([sys.executable, "-m", "compartc", "build", "tiny.yaml"]) for _ in range(8)]
    assert [job.wait() for job in jobs] == [0] * 8
    assert len(list(own_cache.glob("model-*"))) == 1 and not list(own_cache.glob("building-*"))
    assert compartc.load("tiny").simulate()["X"][0, 0] == 7


def test_a_cut_off_file_in_the_cache_is_built_again(own_cache):
    code = f"import compartc; print(compartc.loads({TINY!r}).simulate()['X'][0, 0])"
    python(code)
    for file in own_cache.glob("model-*/model.*"):
        os.truncate(file, 100)
    assert python(code).stdout == "7.0\n"


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_the_cache_is_private_and_a_read_only_home_will_do(tmp_path, monkeypatch):
    shared = tmp_path / "shared"
    shared.mkdir()
    shared.chmod(0o777)
    monkeypatch.setenv("COMPARTC_CACHE", str(shared))
    assert cache.cache_folder().parent == shared and stat.S_IMODE(cache.cache_folder().stat().st_mode) == 0o700
    (tmp_path / "home").write_text("a file, so that even root can make nothing below it")
    monkeypatch.delenv("COMPARTC_CACHE")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert cache.cache_folder() == tmp_path / f"compartc-{os.getuid()}"


def test_what_the_first_release_stored_still_opens():
    stored = Path(__file__).parent / "stored"
    sims = compartc.load(stored / "package_1").simulate(params=stored / "fit_1.json", method="ode")
    assert sims.times.tolist() == [1, 2] and sims["X"][0].tolist() == pytest.approx([25, 12.5], rel=1e-4)


def test_a_stored_package_with_maps_splines_and_delays_gives_its_closed_forms():
    expected = {
        "N": [1, 2, 5, 12, 29, 70, 169],  # Pell's numbers
        "W": [6, 4, 2, 0, 0, 0, 0],
        "I": [0, 0, 100, 100, 70, 70, 70],
        "H": [0, 0, 25, 50, 0, 0, 0],
        "days_ill": [0, 0, 0, 100, 100, 70, 70],
        "doses": [0, 0, 0, 0, 0, 30 * (1 - math.exp(-1)), 30 * (math.exp(-1) - math.exp(-2))],
        "peak": [1 / 6, 2 / 3, 1 / 6, 0, 1 / 6, 2 / 3, 1 / 6],
        "confirmed": [8, 8, 8, 8, 8, 0, 0],
    }
    with allowing("too long"):
        stored = compartc.load(Path(__file__).parent / "stored" / "package_2")
        sims = stored.simulate(inputs={"tested": 8}, record=list(expected))
    for name, values in expected.items():
        assert sims[name][0].tolist() == pytest.approx(values, abs=1e-6), name


def test_a_checkpoint_of_the_first_release_resumes_with_nothing_done_again(tmp_path):
    stored = Path(__file__).parent / "stored"
    halving, kept = compartc.load(stored / "package_1"), shutil.copytree(stored / "checkpoint_1", tmp_path / "kept")
    before = {file: file.stat().st_ino for file in kept.rglob("*")}
    search = {"iterations": 3, "starts": 2, "particles": 100, "replicates": 2}
    fit = halving.fit(estimate=["r"], checkpoint=kept / "fit", **search)
    pf = halving.pfilter(particles=20, replicates=2, checkpoint=kept / "filter")
    assert [fit.params["r"], fit.loglik, pf.loglik] == pytest.approx([0.96403317, -6.20198372, -6.44467931])
    assert {file: file.stat().st_ino for file in kept.rglob("*")} == before


def jobs_of_the_second_release(built, folder, **seed):
    data = {"time": [1, 2, 3, 4], "cases[north]": [4, 6, 5, 3], "cases[south]": [8, 11, 9, 10]}
    settings = {"particles": 50, **seed}
    pf = built.pfilter(data, checkpoint=folder / "filter", **settings)
    fit = built.fit(
        data, estimate="arrivals", iterations=2, starts=1, replicates=1, checkpoint=folder / "fit", **settings
    )
    test = built.backtest(data, origins=[2, 3], ahead=1, nsim=50, checkpoint=folder / "backtest", **settings)
    return [pf.loglik, fit.loglik, *fit.params["arrivals"], test.scores.wis.mean()]


def test_what_the_second_release_stored_still_opens_and_resumes(tmp_path):
    stored = Path(__file__).parent / "stored"
    built, kept = compartc.load(stored / "model_3.yaml"), shutil.copytree(stored / "checkpoint_2", tmp_path / "kept")
    before = {file: file.stat().st_ino for file in kept.rglob("*")}
    assert jobs_of_the_second_release(built, kept) == pytest.approx(
        [-18.198059, -18.1968601, 5.0, 9.1594174, 0.8229614]
    )
    assert {file: file.stat().st_ino for file in kept.rglob("*")} == before
    assert built.compare(method="ode").difference("H")["mean"]["closure"] == pytest.approx(-28)
    assert list(built.sample_prior(5, seed=1)) == ["typical", "arrivals[north]", "arrivals[south]"]
