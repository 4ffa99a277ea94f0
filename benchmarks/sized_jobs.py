"""Jobs that come in any size. Run as a script, it measures one: a process has only one peak of memory."""

import json
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import compartc
from compartc.cli import main
from compartc.run.arguments.data import read_data
from contenders.protocol import BENCHMARKS, MODELS, Repeats, best_seconds
from workloads import CONSETT, GRADIENT_SETS, OUTBREAK

Work = Callable[[], Any]
PLACES = 500


def edited(text: str, old: str, new: str) -> str:
    if text.count(old) != 1:
        raise ValueError(f"the model no longer has exactly one '{old}' for the benchmark to edit")
    return text.replace(old, new)


def metapopulation(patches: int) -> str:
    """With an outbreak in every 200 patches: a longer chain would otherwise be mostly idle, and so cheaper."""
    text = edited((MODELS / "metapopulation.yaml").read_text(), "patch: 200", f"patch: {patches}")
    return edited(text, "p == 100", "mod(p, 200) == 100")


def runs(size: int) -> Work:
    model = compartc.load(CONSETT)
    return lambda: model.simulate(params=OUTBREAK, nsim=size, seed=1, threads=1)


def patches(size: int) -> Work:
    model = compartc.loads(metapopulation(size))
    return lambda: model.simulate(times=np.arange(0, 183, 7), nsim=16, seed=1, threads=1)


def years(size: int) -> Work:
    model = compartc.load(MODELS / "sir_demography.yaml")
    return lambda: model.simulate(times=np.arange(52 * size + 1) / 52, nsim=256, seed=1, threads=1)


def data_length(size: int) -> Work:
    import pandas

    model, times = compartc.load(MODELS / "sir_demography.yaml"), np.arange(1, size + 1) / 52
    data = pandas.DataFrame({"time": times, "reports": model.simulate(times=times, seed=1)["reports"][0]})
    return lambda: model.pfilter(data, particles=30_000, seed=2, threads=1)


def _towns(count: int, coupled: bool) -> Work:
    """`three_towns` with any number of towns, which travel joins in a ring."""
    text = (MODELS / "three_towns.yaml").read_text().partition("\ndata:")[0]
    for old, new in (
        ("[Port, Market, Upland]", str(count)),
        ("[2.2, 1.8, 1.5]", "1.8"),
        ("[20000, 8000, 3000]", "8000"),
        ("sum(prevalence[v] for v in town if v != u) / 2", f"prevalence[mod(u + 1, {count})]"),
    ):
        text = edited(text, old, new)
    model, params = compartc.loads(text), {"travel": 0.05 * coupled}
    data = model.simulate(times=range(1, 21), params=params, seed=1, record="cases").to_pandas("long")
    return lambda: model.pfilter(data, params=params, particles=2000, by="town", seed=2, threads=1)


def units(size: int) -> Work:
    return _towns(size, coupled=False)


def coupled_units(size: int) -> Work:
    return _towns(size, coupled=True)


def gradient(size: int) -> Work:
    model = compartc.loads(edited((BENCHMARKS / "flu_places.yaml").read_text(), "place: 52", f"place: {size}"))
    random, estimate = np.random.default_rng(1), ["size", "national", "local", "log_seeds", "log_severity"]
    params = model.params | {"local": random.normal(0, 0.02, size), "log_seeds": random.normal(-7.5, 0.7, size)}
    data = model.simulate(times=range(7, 211, 7), params=params, seed=1, record="admissions").to_pandas("long")
    loglik, values = model.likelihood(data, estimate=estimate, threads=1), np.hstack([params[n] for n in estimate])
    sets = random.normal(values, 0.005, (GRADIENT_SETS, values.size))
    return lambda: loglik.gradient(sets)


def _filter_daily(particles: int, delay: str | None) -> Work:
    text = (BENCHMARKS / "seir_daily.yaml").read_text()
    model = compartc.loads(edited(text, "{count: onset}", f"{{count: onset, delay: {delay}}}") if delay else text)
    times = np.arange(1, 151)
    data = {"time": times, "cases": model.simulate(times=times, seed=1)["cases"][0]}
    return lambda: model.pfilter(data, particles=particles, seed=2, threads=1)


def no_delay(size: int) -> Work:
    return _filter_daily(size, None)


def delay_shares(size: int) -> Work:
    weights = np.arange(1, 31) * np.exp(-np.arange(30) / 4)
    return _filter_daily(size, str((weights / weights.sum()).tolist()))


def delay_gamma(size: int) -> Work:
    """It has a mean of 9 days, and a thousandth of it lies beyond 30."""
    return _filter_daily(size, '"gamma(shape = 3.5, scale = 2.5)"')


def _written(size: int, file: str) -> Work:
    compartc.load(CONSETT)
    settings = [f"--set={name}={value}" for name, value in OUTBREAK.items()]

    def write() -> None:
        with tempfile.TemporaryDirectory() as folder:
            options = [f"--nsim={size}", "--seed=1", "--threads=1", "-o", str(Path(folder, file))]
            if status := main(["simulate", CONSETT, *settings, *options]):
                sys.exit(status)

    return write


def csv(size: int) -> Work:
    return _written(size, "runs.csv")


def parquet(size: int) -> Work:
    return _written(size, "runs.parquet")


def _long_table(rows: int) -> tuple[tempfile.TemporaryDirectory[str], Path]:
    """Daily counts for 500 places, in the columns of a forecast hub's target data."""
    folder, random = tempfile.TemporaryDirectory(), np.random.default_rng(1)
    with (path := Path(folder.name, "long.csv")).open("w") as file:
        file.write("date,location,location_name,value\n")
        for date in (np.datetime64("2020-01-02") + np.arange(rows // PLACES)).astype(str):
            file.writelines(f"{date},{n:03},Place {n},{y}\n" for n, y in enumerate(random.geometric(0.002, PLACES)))
    return folder, path


def read_table(size: int) -> Work:
    labels = ", ".join(f"{n:03}" for n in range(PLACES))
    program = compartc.loads(
        f"time: {{unit: day, start: 2020-01-01, dt: 1}}\nstrata: {{location: [{labels}]}}\ncompartments: {{X: 1}}\n"
        "observations:\n  value[location]: poisson(mean = X)"
    )._program
    table = _long_table(size)
    return lambda: read_data(program, table[1])


def read_csv(size: int) -> Work:
    import pandas

    table = _long_table(size)
    return lambda: pandas.read_csv(table[1])


def _peak_bytes() -> int:
    if sys.platform == "linux":  # where getrusage would count the parent's peak too
        return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _measure(name: str, size: int, repeats: Repeats) -> dict[str, float]:
    interpreter = _peak_bytes()
    jobs = (runs, patches, years, data_length, csv, parquet, read_table, read_csv, no_delay, delay_shares, delay_gamma)
    jobs += (units, coupled_units, gradient)
    work = {job.__name__: job for job in jobs}[name](size)
    loaded = _peak_bytes()
    result = work()
    figures = {"interpreter": interpreter, "loaded": loaded, "peak": _peak_bytes()}
    if name == "runs":
        figures["result"] = sum(result[key].nbytes for key in ("S", "I", "R", "H", "reports"))
    del result
    return figures | {"seconds": best_seconds(work, repeats)}  # the first call also paid for imports


if __name__ == "__main__":
    request = json.load(sys.stdin)
    print(json.dumps(_measure(request["name"], request["size"], Repeats(**request["repeats"]))))
