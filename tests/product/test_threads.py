"""Users' own threads, and the end of the process."""

import re
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import MODELS, command, python, shipped

import compartc
from compartc.common.errors import collecting_warnings, warn
from compartc.common.once import once, once_property
from compartc.common.threads import cancel_flag, run_threads

NEGATIVE_RATE = """
time: {dt: 0.1}
noise: {dW: brownian()}
compartments: {S: 100, I: 0}
flows: {infection: S -> I at rate 0.1 + dW}
observations: {y: poisson(mean = I + 1)}
data: {file: counts.csv}
"""


def test_after_a_fault_in_a_run_the_process_ends_with_status_1(folder):
    (folder / "m.yaml").write_text(NEGATIVE_RATE)
    (folder / "counts.csv").write_text("time,y\n1,3\n2,4\n")
    done = command("filter", "m.yaml", "--particles", 1000)
    assert done.returncode == 1 and "is negative" in done.stderr and "BufferError" not in done.stderr


def test_a_structure_in_a_cycle_can_be_collected():
    done = python("""
        import gc, numpy, weakref
        from compartc.native.library import Struct
        gc.disable()
        values = numpy.zeros(3)
        alive, cycle = weakref.ref(values), Struct("cc_record", values=values)._kept.copy()
        cycle.append(cycle)
        del values
        assert alive() is not None
        del cycle
        gc.collect()
        assert alive() is None
    """)
    assert (done.returncode, done.stderr) == (0, "")


def test_threads_that_each_load_a_model_in_a_new_process_agree():
    done = python(f"""
        import sys, threading, compartc
        from concurrent.futures import ThreadPoolExecutor
        from compartc.native import library
        # Every thread is inside `interface` before any leaves it.
        together, cached, arguments = threading.Barrier(4, timeout=120), library.cached, list(sys.argv)
        library.cached = lambda *entry: (together.wait(), cached(*entry))[1]
        def work(_):
            model = compartc.load({str(MODELS / "consett_sir.yaml")!r})
            return model.simulate(nsim=50, seed=1, threads=1)["R"].sum()
        print(*set(ThreadPoolExecutor(4).map(work, range(4))))
        assert sys.argv == arguments
    """)
    expected = shipped("consett_sir").simulate(nsim=50, seed=1)["R"].sum()
    assert (done.returncode, done.stdout.split()) == (0, [str(expected)]), done.stderr


def test_threads_that_compute_a_value_at_once_all_get_the_same_object():
    together = threading.Barrier(4, timeout=60)

    def fresh(*_):
        together.wait()
        return object()

    class Holder:
        value = once_property(fresh)

    holder, function = Holder(), once(fresh)
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda _: function(), range(4))) == {function()}
        assert set(pool.map(lambda _: holder.value, range(4))) == {holder.value}


def test_threads_share_one_model_and_get_what_one_thread_gets():
    def work(model, seed):
        sims = model.simulate(times=[1, 2 + seed], nsim=20, seed=seed, method=["gillespie", "ode"][seed % 2])
        picture = re.sub(r"surface\d+", "", model.diagram())  # Cairo numbers its pictures
        return sims["I"].tolist(), model.pfilter(particles=50, seed=seed).loglik, picture

    alone, shared = shipped("consett_seir"), compartc.load(MODELS / "consett_seir.yaml")
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, [shared] * 4, range(4))) == [work(alone, seed) for seed in range(4)]


def test_warnings_are_collected_from_a_jobs_threads_and_from_no_others():
    with warnings.catch_warnings(record=True) as shown, collecting_warnings() as collected:
        warnings.simplefilter("always")
        run_threads([lambda: warn("ours")] * 2, cancel_flag())
        other = threading.Thread(target=warn, args=["theirs"])
        other.start()
        other.join()
    assert collected == ["ours", "ours"] and [str(warning.message) for warning in shown] == ["theirs"]


def test_a_system_that_refuses_a_thread_ends_the_others_and_says_what_to_change(monkeypatch):
    start, started, flag = threading.Thread.start, [], cancel_flag()

    def start_one(thread):
        if started:
            raise RuntimeError("can't start new thread")
        started.append(thread)
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", start_one)
    with pytest.raises(compartc.DataError, match="ask for fewer with threads"):
        run_threads([float] * 3, flag)
    assert flag[0] and not started[0].is_alive()
