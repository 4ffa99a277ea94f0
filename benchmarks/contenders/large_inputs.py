"""The data and starting values of the large posteriors, as both peers take them."""

import csv
import datetime
from pathlib import Path
from typing import Any

from contenders.protocol import Job

_FIXED = {"nyc_waves": ("N", "severity"), "flu_states": ("population",)}


def _rows(job: Job, name: str) -> list[dict[str, str]]:
    with (Path(job.model).parent / "data" / name).open(newline="") as file:
        return list(csv.DictReader(file))


def _nyc_waves(job: Job) -> dict[str, Any]:
    rows = _rows(job, "nyc_admissions.csv")
    return {
        "weeks": len(rows) // 7,
        "admissions": [int(row["admissions"]) for row in rows],
        "is_weekend": [int(datetime.date.fromisoformat(row["date"]).weekday() >= 5) for row in rows],
    }


def _flu_states(job: Job) -> dict[str, Any]:
    counts = {(row["date"], row["location"]): int(row["admissions"]) for row in _rows(job, "flu_2023.csv")}
    dates, places = (dict.fromkeys(labels) for labels in zip(*counts, strict=True))
    admissions = [[counts[date, place] for place in places] for date in dates]
    return {"weeks": len(dates), "places": len(places), "admissions": admissions}


def data_of(job: Job) -> dict[str, Any]:
    table = {"nyc_waves": _nyc_waves, "flu_states": _flu_states}[job.task](job)
    return table | {name: job.params[name] for name in _FIXED[job.task]}


def start_of(job: Job) -> dict[str, Any]:
    """The file's values of the unknowns."""
    return {name: value for name, value in job.params.items() if name not in _FIXED[job.task]}
