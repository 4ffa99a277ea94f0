"""A folder that keeps each finished piece of a long job, so that running it again does only what is missing."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from compartc.common.errors import DataError, listing
from compartc.common.files import PathLike, write_text, writing

FORMAT, FORMAT_VERSION = "compartc-checkpoint", 1
Result = dict[str, np.ndarray]


def lacks_setting(folder: PathLike, name: str) -> bool:
    """Whether the folder holds a job of a release that did not know this setting."""
    try:
        return name not in json.loads(Path(folder, "job.json").read_bytes())["job"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


class Checkpoint:
    def __init__(self, folder: PathLike, identity: dict[str, Any], seed: int, *, seed_given: bool) -> None:
        """`identity` holds all that decides the results. A job without a seed of its own takes the saved one."""
        self.folder, self.seed = Path(folder), seed
        identity, record = json.loads(json.dumps(identity)), self.folder / "job.json"
        self.job = identity  # as the release that began it recorded it
        advice = "choose another folder, or delete this one to start again"
        if not record.is_file():
            kept = [f for f in self.folder.iterdir() if not f.name.startswith(".")] if self.folder.is_dir() else []
            if kept or self.folder.is_file():
                raise DataError(f"{folder} exists and is not a checkpoint; choose a new or empty folder")
            content = {"format": FORMAT, "version": FORMAT_VERSION, "seed": seed, "job": identity}
            write_text(record, json.dumps(content, indent=2))
            return
        try:
            saved = json.loads(record.read_bytes())
            if (saved["format"], saved["version"]) != (FORMAT, FORMAT_VERSION):
                raise DataError(
                    f"{folder} is not a checkpoint that this release can read; upgrade compartc, or {advice}"
                )
            # A setting that an earlier release did not record cannot differ.
            differing = [key for key, value in identity.items() if saved["job"].get(key, value) != value]
            differing += ["seed"] * (seed_given and saved["seed"] != seed)
            self.seed, self.job = int(saved["seed"]), saved["job"]
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            raise DataError(f"{record} is damaged; {advice}") from None
        if differing:
            raise DataError(
                f"the checkpoint {folder} belongs to another job, which differs in its {listing(differing)}; {advice}"
            )

    def load(self, key: str) -> Result | None:
        try:
            with (self.folder / f"{key}.npz").open("rb") as file:
                return dict(np.load(file, allow_pickle=False))
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):  # absent or damaged, so it is done again
            return None

    def save(self, key: str, result: Result) -> None:
        with writing(self.folder / f"{key}.npz") as partial:
            np.savez(partial, **result)  # type: ignore[arg-type]
