"""The cache of compiled code and parser tables. An entry is built in a private folder, and published by renaming it."""

import atexit
import errno
import hashlib
import itertools
import os
import shutil
import stat
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from compartc.common.errors import BuildError, warn
from compartc.common.once import once

_CHECKSUM = "checksum"


def digest(parts: Iterable[str | bytes]) -> str:
    total = hashlib.sha256()
    for part in parts:
        total.update(hashlib.sha256(part.encode(errors="replace") if isinstance(part, str) else part).digest())
    return total.hexdigest()[:32]


def _is_private(folder: Path) -> bool:
    """Whoever can write to the cache can make us load their code. Windows keeps a user's folders private itself."""
    status = folder.stat()
    return not hasattr(os, "getuid") or (
        status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    )


def _candidates() -> Iterator[Callable[[], Path]]:
    """Even naming a folder can fail, where the system has no home or no temporary folder."""
    user = os.getuid() if hasattr(os, "getuid") else "user"
    if chosen := os.environ.get("COMPARTC_CACHE"):
        yield lambda: Path(chosen).expanduser().absolute()
        yield lambda: Path(chosen).expanduser().absolute() / f"user-{user}"
        warn(f"COMPARTC_CACHE is {chosen}, where no private folder can be made; using a temporary one")
    else:
        yield lambda: platformdirs.user_cache_path("compartc", appauthor=False)
    yield lambda: Path(tempfile.gettempdir()) / f"compartc-{user}"
    yield _throwaway


@once
def _throwaway() -> Path:
    folder = tempfile.mkdtemp(prefix="compartc-")
    owner = os.getpid()  # a forked child that ends must leave it to its parent
    atexit.register(lambda: shutil.rmtree(folder, ignore_errors=True) if os.getpid() == owner else None)
    return Path(folder)


def cache_folder() -> Path:
    for candidate in _candidates():
        try:
            folder = candidate()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_private(folder) and os.access(folder, os.W_OK):
                return folder
        except (OSError, RuntimeError):  # the second for a home folder that is unknown
            continue
    raise BuildError("there is no folder to build in; set COMPARTC_CACHE to one that you can write to")


def _checksum(folder: Path) -> str:
    files = sorted(file for file in folder.iterdir() if file.name != _CHECKSUM and file.is_file())
    return digest(part for file in files for part in (file.name, file.read_bytes()))


def _is_whole(entry: Path) -> bool:
    try:
        return (entry / _CHECKSUM).read_bytes() == _checksum(entry).encode()
    except OSError:
        return False


def _entry(root: Path, name: str) -> Path:
    """A damaged entry is left alone, since another process may be replacing or using it, and the next name is tried."""
    names = (root / f"{name}{f'-{attempt}' if attempt else ''}" for attempt in itertools.count())
    return next(candidate for candidate in names if not candidate.exists() or _is_whole(candidate))


def is_cached(name: str) -> bool:
    return _entry(cache_folder(), name).exists()


def cached(name: str, build: Callable[[Path], None]) -> Path:
    """The folder of an entry, which `build` fills if it is missing or damaged."""
    root = cache_folder()
    entry = _entry(root, name)
    if entry.exists():
        return entry
    try:
        with tempfile.TemporaryDirectory(prefix="building-", dir=root, ignore_cleanup_errors=True) as private:
            build(Path(private))
            (Path(private) / _CHECKSUM).write_text(_checksum(Path(private)))
            Path(private).rename(entry)
    except OSError as error:
        if not _is_whole(entry):  # else another process was first
            advice = "make room there, or set COMPARTC_CACHE to a folder on another disk"
            advice = advice if error.errno in (errno.ENOSPC, errno.EDQUOT) else "COMPARTC_CACHE moves it"
            raise BuildError(f"cannot write to the cache {root}: {error.strerror}; {advice}") from None
    return entry


def fingerprint(*arrays: Any) -> str:
    # NaN has many bit patterns, and missing data must compare equal however they were read.
    return digest(np.nan_to_num(np.asarray(array, "<f8"), nan=-1.25e-300).tobytes() for array in arrays)
