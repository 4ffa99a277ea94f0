"""A small model, and what it reads from a text."""

import re
from pathlib import Path

import yaml
from support import model

from compartc import table
from compartc.run.arguments.data import read_data

DATED = "time: {unit: day, start: 2024-01-01, dt: 1}\n"
ONE = DATED + "method: ode\ncompartments: {X: 3}\nobservations: {cases: poisson(mean = X)}\n"
REGIONS = (
    DATED
    + "strata: {region: [North, South]}\ncompartments: {X: 3}\nobservations:\n  cases[region]: poisson(mean = X)\n"
)


def saved(text, name="data.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def data_of(text, model_text=ONE, **keys):
    return read_data(model(model_text)._program, table(saved(text) if isinstance(text, str) else text, **keys))


def read(text, model_text=ONE, **keys):
    """{time: value}, or a list of values for each time, with None for a missing one."""
    data = data_of(text, model_text, **keys)
    rows = [[None if value != value else value for value in row] for row in data.values.tolist()]
    return {time: row if row[1:] else row[0] for time, row in zip(data.times.tolist(), rows, strict=True)}


def advised(message, key):
    """The first advice of a message to write this key, as keyword arguments."""
    return yaml.safe_load(re.search(rf"{key}: (\{{.*?\}}|\[.*?\]|[\w./]+)", str(message))[0])
