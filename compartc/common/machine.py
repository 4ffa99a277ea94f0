"""The cores and memory that this process may use: the least that the machine, its control groups and Slurm allow."""

import math
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from compartc.common.once import once


@dataclass(frozen=True)
class Limits:
    cores: float
    memory: float  # bytes


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, _own_group_limits().cores, _slurm_limits().cores))


def usable_memory() -> float:
    return min(_physical_memory(), _own_group_limits().memory, _slurm_limits().memory, _address_space())


def _address_space() -> float:
    """The limit of `ulimit -v`."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def _physical_memory() -> float:
    try:
        pages = os.sysconf("SC_PHYS_PAGES")
        return pages * os.sysconf("SC_PAGE_SIZE") if pages > 0 else math.inf
    except (AttributeError, ValueError, OSError):  # as on Windows, which refuses an allocation that cannot fit
        return math.inf


def _limit(text: str) -> float:
    """No limit is written as max, -1, 0 or nothing."""
    return int(text) or math.inf if text.strip().isdecimal() else math.inf


def _slurm_limits() -> Limits:
    """Not every cluster enforces a job's share with control groups."""
    per_task, on_node, mebibytes, per_core = (
        _limit(os.environ.get(f"SLURM_{name}", ""))
        for name in ("CPUS_PER_TASK", "CPUS_ON_NODE", "MEM_PER_NODE", "MEM_PER_CPU")
    )
    return Limits(min(per_task, on_node), 2**20 * (mebibytes if mebibytes < math.inf else per_core * on_node))


@once
def _own_group_limits() -> Limits:
    return group_limits(Path("/proc/self"))


def group_limits(process: Path) -> Limits:
    """`process` is a folder of /proc. The files of cgroup v2 come before those of v1."""
    cores = memory = math.inf
    for group in _groups(process):
        share = _read(group / "cpu.max") or f"{_read(group / 'cpu.cfs_quota_us')} {_read(group / 'cpu.cfs_period_us')}"
        quota, _, period = share.partition(" ")
        if _limit(period) < math.inf:
            cores = min(cores, _limit(quota) / _limit(period))
        memory = min(memory, _limit(_read(group / "memory.max") or _read(group / "memory.limit_in_bytes")))
    return Limits(cores, memory)


def _groups(process: Path) -> Iterator[Path]:
    """The folders of the process's control groups and of all above them, whose limits bind it too."""
    paths = {
        controller: PurePosixPath(path)
        for controllers, path in re.findall(r"(?m)^\d+:([^:]*):(.*)$", _read(process / "cgroup"))
        for controller in controllers.split(",")
    }
    mounts = re.findall(r"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$", _read(process / "mountinfo"))
    for root, mount, version, options in mounts:
        controllers = {""} if version == "cgroup2" else {"cpu", "memory"} & set(options.split(","))
        for path in (paths[controller] for controller in controllers & paths.keys()):
            # A container's mount shows only the part of the tree from `root` down.
            root_path = _unescape(root)
            below = path.relative_to(root_path).parts if path.is_relative_to(root_path) else ()
            yield from (Path(_unescape(mount), *below[:depth]) for depth in range(len(below) + 1))


def _unescape(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)


def _read(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes()).strip()
    except OSError:  # another system, or a controller that is not in use
        return ""
