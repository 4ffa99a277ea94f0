"""A folder that keeps each finished piece of a long job, so that running it again does only what is missing."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from compartc.common.errors import DataError, listing
from compartc.common.files import PathLike, write_text, writing
from compartc.infer.jobs.pieces import Result

FORMAT, FORMAT_VERSION = "compartc-checkpoint", 2
_ADVICE = "choose another folder, or delete this one to start again"
_ARGUMENTS = "digest of the arguments"


def read_job(folder: PathLike) -> dict[str, Any] | None:
    """What job.json says, or None for a new folder."""
    path = Path(folder)
    if not (file := path / "job.json").is_file():
        if path.is_file() or (path.is_dir() and any(not kept.name.startswith(".") for kept in path.iterdir())):
            raise DataError(f"{folder} exists and is not a checkpoint; choose a new or empty folder")
        return None
    try:
        record = json.loads(file.read_bytes())
        if record["format"] != FORMAT or record["version"] not in range(1, FORMAT_VERSION + 1):
            raise DataError(f"{folder} is not a checkpoint that this release can read; upgrade compartc, or {_ADVICE}")
        limits = {name: [int(value) for value in values] for name, values in record.get("limits", {}).items()}
        return {"version": record["version"], "seed": int(record["seed"]), "job": dict(record["job"]), "limits": limits}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise DataError(f"{file} is damaged; {_ADVICE}") from None


def check_same_job(folder: PathLike, record: dict[str, Any], identity: dict[str, Any], seed: int | None) -> None:
    differing = [key for key, value in identity.items() if record["job"].get(key) != value]
    if differing := differing + ["seed"] * (seed not in (None, record["seed"])):
        raise DataError(
            f"the checkpoint {folder} belongs to another job, which differs in its {listing(differing)}; {_ADVICE}"
        )


def read_piece(file: Path) -> Result | None:
    try:
        with file.open("rb") as opened:
            return dict(np.load(opened, allow_pickle=False))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):  # absent or damaged, so it is done again
        return None


class Checkpoint:
    """`limits` has the values that each limit of work has had, in rising order."""

    def __init__(self, folder: Path, record: dict[str, Any], limits: dict[str, int]) -> None:
        self.folder, self._record = folder, record
        for name in ("iterations", "starts"):  # the search would take other steps, and write over those that it has
            if limits.get(name, np.inf) < (had := max(record["limits"].get(name, [0]))):
                raise DataError(f"the checkpoint {folder} has {had} {name}, which cannot be lowered; {_ADVICE}")
        self.limits = record["limits"] | {
            name: [*(earlier for earlier in record["limits"].get(name, ()) if earlier < value), value]
            for name, value in limits.items()
        }

    def write_job(self) -> None:
        record = {"format": FORMAT} | self._record | {"version": FORMAT_VERSION, "limits": self.limits}
        if record != {"format": FORMAT} | (read_job(self.folder) or {}):
            write_text(self.folder / "job.json", json.dumps(record, indent=2))

    def load(self, name: str, arguments: str) -> Result | None:
        result = read_piece(self.folder / f"{name}.npz")
        return result if result and result.pop(_ARGUMENTS, None) == arguments else None

    def save(self, name: str, arguments: str, result: Result) -> None:
        with writing(self.folder / f"{name}.npz") as partial:
            np.savez(partial, **result, **{_ARGUMENTS: arguments})  # type: ignore[arg-type]
