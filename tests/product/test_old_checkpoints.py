"""A finished job of an earlier release gives back its result, and an unfinished one goes on from its best."""

import json
import shutil

import numpy as np
import pytest
from stored_jobs import DATA, FIT, STORED, run
from support import allowing

import compartc

# As release 0.2.0 and the first to write format 2 gave them.
RESULTS = {
    ("checkpoint_3", "filter"): [-18.3723698],
    ("checkpoint_3", "fit"): [-18.220953, 4.6555687, 9.3692454],
    ("checkpoint_3", "exact"): [-15.7272256, 4.3999998, 9.4],
    ("checkpoint_3", "profile"): [-20.3883923, -20.7574704],
    ("checkpoint_3", "backtest"): [0.9625348, 0.8357326],
    ("checkpoint_3", "sample"): [5.4081174],
    ("checkpoint_4", "filter"): [-18.3723698],
    ("checkpoint_4", "fit"): [-18.2481487, 4.8201509, 9.3652456],
    ("checkpoint_4", "profile"): [-20.5843976, -21.0706246],
}
DOUBTS = "(interval|not converged|far apart)"


def copied(sample, tmp_path):
    return shutil.copytree(STORED / sample, tmp_path / "kept")


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def edit_job(folder, change):
    record = json.loads((folder / "job.json").read_text())
    change(record["job"])
    (folder / "job.json").write_text(json.dumps(record))


@pytest.mark.parametrize(("sample", "name"), RESULTS)
def test_a_finished_job_gives_back_its_result(sample, name, tmp_path):
    before = contents(kept := copied(sample, tmp_path))
    with allowing(DOUBTS):
        assert run(name, kept) == pytest.approx(RESULTS[sample, name])
    assert sample == "checkpoint_4" or before.items() <= contents(kept).items()


def test_an_unfinished_fit_goes_on_from_its_best_and_leaves_the_old_files(tmp_path):
    kept = copied("checkpoint_3", tmp_path) / "fit"
    for file in [*kept.glob("final-*"), kept / "search-0.npz"]:
        file.unlink()
    before, built = contents(kept), compartc.load(STORED / "model_3.yaml")
    fit, again = (built.fit(DATA, checkpoint=kept, **FIT) for _ in range(2))
    np.testing.assert_allclose(fit.traces.loc[(0, 0)][:2], np.load(kept / "search-1.npz")["trace"][-1])
    assert before.items() < contents(kept).items() and again.params["arrivals"][0] == fit.params["arrivals"][0]


def test_an_unfinished_fit_by_unit_goes_on_from_its_last_pass(tmp_path):
    kept = copied("checkpoint_2", tmp_path) / "fit"
    for file in kept.glob("search-rank-*"):
        file.unlink()
    settings = {"estimate": "arrivals", "particles": 50, "iterations": 2, "starts": 1, "replicates": 1}
    fit = compartc.load(STORED / "model_3.yaml").fit(DATA, checkpoint=kept, **settings)
    last = [np.load(kept / f"search-0-pass-0-unit-{n}.npz")["averages"][-1, 0] for n in (0, 1)]
    np.testing.assert_allclose(fit.traces.loc[(0, 0)][:2], np.exp(last))


def test_a_finished_fit_goes_on_when_it_is_given_more_iterations(tmp_path):
    kept = copied("checkpoint_3", tmp_path) / "fit"
    fit = compartc.load(STORED / "model_3.yaml").fit(DATA, checkpoint=kept, **FIT | {"iterations": 10})
    begun = fit.traces.xs(0, level="iteration").iloc[:, :2].to_numpy()
    assert np.isclose(begun, RESULTS["checkpoint_3", "fit"][1:]).all(axis=1).any() and len(fit.traces) > 20


def test_a_posterior_that_was_cut_short_goes_on(tmp_path):
    mean = run("sample", copied("checkpoint_3", tmp_path), max_evaluations=100_000)
    assert mean == pytest.approx([4.9], abs=0.4) and not (tmp_path / "kept/sample/continued/round-1-0.npz").exists()


def test_the_first_release_filtered_jointly_and_kept_the_values_that_it_chose(tmp_path):
    kept = copied("checkpoint_3", tmp_path)
    edit_job(kept / "filter", lambda job: job.pop("by"))
    assert run("filter", kept, by=None) == pytest.approx(RESULTS["checkpoint_3", "filter"])
    with pytest.raises(compartc.DataError, match="is of a joint filter"):
        run("filter", kept, by="town")
    with pytest.raises(compartc.DataError, match="differs in its values"):
        run("profile", kept, values=None)
    edit_job(kept / "profile", lambda job: job.pop("choice of values"))
    with allowing(DOUBTS):
        assert run("profile", kept, values=None) == pytest.approx(RESULTS["checkpoint_3", "profile"])


@pytest.mark.parametrize("change", [{"particles": 51}, {"seed": 2}, {"cooling": 0.5}, {"method": "sde"}])
def test_an_old_checkpoint_still_refuses_another_job(change, tmp_path):
    with pytest.raises(compartc.DataError, match=f"differs in its {next(iter(change))}"):
        run("fit", copied("checkpoint_3", tmp_path), **change)


def test_a_posterior_with_a_lower_limit_does_not_mistake_its_old_rounds(tmp_path):
    with allowing(DOUBTS):
        found = run("sample", copied("checkpoint_3", tmp_path), max_evaluations=100)
        assert found == run("sample", tmp_path, max_evaluations=100, seed=1)
