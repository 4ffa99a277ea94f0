"""Checkpoints of format 1, which releases 0.1.0 and 0.2.0 wrote. Nothing else knows of them.

Their files are never changed. What is finished is given back, and further work is kept in a folder inside.
"""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.cache import fingerprint
from compartc.common.errors import DataError
from compartc.infer.jobs.checkpoints import read_job, read_piece
from compartc.infer.jobs.pieces import Result
from compartc.infer.likelihood.replicates import log_mean_exp, rank
from compartc.infer.likelihood.surface import Surface, swarm_columns
from compartc.infer.likelihood.task import Task
from compartc.infer.likelihood.unknowns import read_unknowns
from compartc.run.arguments.options import Options

_LIMITS = ("iterations", "replicates", "starts", "ess", "max_evaluations")


def as_it_began(options: Options) -> Options:
    """Release 0.1.0 had only the joint filter, and its jobs go on with that."""
    record = None if options.checkpoint is None else read_job(options.checkpoint)
    if not record or record["version"] != 1 or "by" in record["job"]:
        return options
    if options.by:
        raise DataError(
            f"the checkpoint {options.checkpoint} is of a joint filter; leave by out, or choose another folder"
        )
    return replace(options, by=False)


@dataclass(frozen=True)
class OldSearch:
    """Only a finished one has more than the best values that it had."""

    estimate: Floats
    ends: list[Result] = field(default_factory=list)  # "trace", "trace_loglik" and "rating" of each start
    finals: list[Result] = field(default_factory=list)


class OldCheckpoint:
    def __init__(self, folder: Path, job: dict[str, Any], task: Task, limits: dict[str, int]) -> None:
        self._folder, self._job, self._task, self.sequel = folder, job, task, folder / "continued"
        self._names = sorted(file.stem for file in folder.glob("*.npz"))
        self._same_limits = all(job.get(name, value) == value for name, value in limits.items())
        self._is_lowered = limits.get("max_evaluations", 0) < job.get("max_evaluations", 0)
        self._has_own_values = job.get("job") == "profile" and job.get("choice of values", True)

    def upgraded(self, identity: dict[str, Any]) -> dict[str, Any]:
        """Its record in today's terms. A setting that its release did not record cannot differ."""
        old = self._job
        job = identity | old | {"tolerances": old.get("tolerances", identity["tolerances"])[:2]}
        if job["model"] == self._task.plan.program.fingerprint:
            job["model"] = identity["model"]
        if (
            "iterations" in old
            and identity.get("cooling") is None
            and job["cooling"] == 0.1 ** (50 / old["iterations"])
        ):
            job["cooling"] = None
        if isinstance(job.get("starts"), int):
            job["starts"] = None
        if "values" in old and not (old.get("choice of values", True) and identity.get("values")):
            job["values"] = job["values"] if old.get("choice of values") else None
        limits = {name: [old[name]] for name in _LIMITS if isinstance(old.get(name), int)}
        return {"job": {name: job[name] for name in identity}, "limits": limits}

    @property
    def values(self) -> Floats | None:
        """Those of a profile. Release 0.2.0 did not keep the values that it chose itself."""
        return np.array(self._job["values"]) if self._has_own_values else None

    @property
    def is_finished(self) -> bool:
        """Whether the job that is asked for needs no more than short work."""
        job, groups = self._job, len(self._task.groups)
        replicates = job.get("replicates", 1) if self._task.stochastic else 1
        pattern, count = {
            "pfilter": (r"filter-\d+.*", replicates * groups),
            "fit": (r"final-\d+.*", replicates),
            "profile": (r"final-\d+.*", len(job.get("values", ()))),
            "backtest": (r"forecast(-unit-\d+)?", groups),
        }.get(job["job"], ("", 1))
        surface = Surface(
            self._task, read_unknowns(self._task.plan.program.model, job["estimate"] if "iterations" in job else [])
        )
        goes_on = (surface.owners < 0).any() or (self._task.plan.units and isinstance(job.get("starts"), str))
        return self._same_limits and not goes_on and len(self._matching(pattern)) >= count

    def _matching(self, pattern: str) -> list[str]:
        return [name for name in self._names if re.fullmatch(pattern, name)]

    def _read(self, pattern: str) -> list[Result]:
        return [done for name in self._matching(pattern) if (done := read_piece(self._folder / f"{name}.npz"))]

    def piece(self, name: str) -> Result | None:
        """Of a filter, a backtest or a sampler, in today's form."""
        if not name.startswith(("filter-", "forecast", "round-")):
            return None
        if (done := read_piece(self._folder / f"{name}.npz")) is None:
            return None
        if name.startswith("round-"):
            return done if name in self._sound_rounds else None
        if name.startswith("filter-") and "-unit-" not in name:
            terms, ess = done.pop("unit_loglik", None), done.pop("unit_ess", None)
            done = {key: values[None] for key, values in done.items()}
            return done if terms is None or ess is None else done | {"cond_loglik": terms.T, "ess": ess.T}
        return done

    @cached_property
    def _sound_rounds(self) -> set[str]:
        """One particle's fault voided a whole filter, so such a posterior was wrong. And under other limits the
        chains take other steps, so only the tempering before them still fits."""
        sound, names = set[str](), [] if self._is_lowered else self._matching(r"round-\d+-\d")
        for name in sorted(names, key=lambda name: int(name.split("-")[1])):
            if not (done := read_piece(self._folder / f"{name}.npz")):
                continue
            if self._task.stochastic and done["counts"][1]:
                return set()
            if "jumps" in done and not self._same_limits:
                break
            sound.add(name)
        return sound

    def search(self, surface: Surface) -> OldSearch | None:
        """That of a fit, or of the point of a profile at which `surface` lies."""
        key, final = "search", r"final-\d+"
        if self._job["job"] == "profile":
            (focus,) = read_unknowns(self._task.plan.program.model, [self._job["parameter"]])
            point = int(np.abs(self._job["values"] - focus.value_in(surface.task.plan.sets)).argmin())
            key, final = (f"search-{point}", f"final-{point}") if self._has_own_values else (r"\w+-search-\d+", "")
        if not surface.unknowns:
            return self._finished(surface.values, [], final)
        return (self._search_by_unit if self._task.plan.units else self._joint_search)(surface, key, final)

    def _finished(self, estimate: Floats, ends: list[Result], final: str) -> OldSearch:
        finals = []
        for done in self._read(final):
            terms = done["cond_loglik"][:, :, None]
            ess = done["ess"][:, :, None] if "ess" in done else np.zeros(terms.shape)
            if self._task.plan.units:  # it kept each unit's total, and no unit's sample size
                terms, ess = np.zeros((2, *terms.shape[:2], self._task.plan.unit_count))
                terms[:, 0] = done.get("unit_logliks", -np.inf)
            fault = done.get("fault", np.array("pfilter with these parameters shows it" * bool(done.get("forgiven"))))
            rest = {"cutbacks": done.get("cutbacks", np.array(0)), "fault": fault}
            finals += [{"terms": own, "ess": sizes} | rest for own, sizes in zip(terms, ess, strict=True)]
        enough = len(finals) >= (self._job["replicates"] if self._task.stochastic else 1)
        return OldSearch(estimate, ends, finals) if enough else OldSearch(estimate)

    def _joint_search(self, surface: Surface, key: str, final: str) -> OldSearch | None:
        names = sorted(self._matching(rf"{key}-\d+"), key=lambda name: int(name.rpartition("-")[2]))
        ends = {name: done for name in names for done in self._read(name)}
        if not ends:
            return None

        def best() -> Floats:
            highest = max(ends.values(), key=lambda done: log_mean_exp(done["cond_loglik"].sum(axis=1))[0])
            return np.asarray(highest["trace"][-1])

        first_choice = best()
        for name, done in ends.items():
            later = self._read(rf"{name}-from-\w+")
            while later:  # each further round began at or near the end of the one before
                after = later.pop(int(np.argmin([np.abs(d["trace"][0] - done["trace"][-1]).sum() for d in later])))
                done = after | {part: np.concatenate([done[part], after[part]]) for part in ("trace", "trace_loglik")}
            more = self._read(f"rank-{name}-{fingerprint(done['trace'][-1])}")
            ends[name] = done | {"cond_loglik": np.vstack([d["cond_loglik"] for d in (done, *more)])}
        listed = [
            done
            | {
                "rating": done["cond_loglik"].sum(axis=1, keepdims=True),
                "simplex": ~done.get("gradients alone", np.array(False)),
            }
            for done in ends.values()
        ]
        # The last filters bore the fingerprint of their estimate, unless that was the first choice.
        named = [(f"{final}-{fingerprint(done['trace'][-1])}", done["trace"][-1]) for done in listed]
        for pattern, estimate in (*named, (final, first_choice)):
            if (found := self._finished(estimate, listed, pattern)).finals:
                return found
        return OldSearch(best())

    def _search_by_unit(self, surface: Surface, key: str, final: str) -> OldSearch | None:
        """Shared unknowns could end far from the maximum unnoticed, so a search that had any always goes on."""
        starts = sorted({name.partition("-pass-")[0] for name in self._matching(rf"{key}-\d+-pass-.*")}, key=_numbers)
        if not (traces := [trace for start in starts if (trace := self._passes(surface, start))]):
            return None
        highest = max(traces, key=lambda trace: trace[1][-1])[0][-1]
        first = surface.scale.to_search(surface.values)
        points = [np.mean(x[int(0.65 * len(x)) :], axis=0) for x, _ in traces]
        if (surface.owners < 0).any():
            return OldSearch(surface.scale.to_natural(highest))
        points.append(first)
        ratings = [
            [d["unit_terms"][0] for d in self._read(rf"{key}-rank-{n}-\d") if "unit_terms" in d]
            for n in range(len(points) + 1)
        ]
        if not all(ratings[:-1]) or not isinstance(self._job["starts"], int):
            return OldSearch(surface.scale.to_natural(highest))

        def best(count: int) -> Floats:
            logliks = surface.by_problem(np.array(ratings[:count])).transpose(2, 0, 1)
            chosen = np.array([rank(list(own)).order[0] for own in logliks])
            return np.asarray(np.array(points)[chosen[surface.problem_of], np.arange(len(first))])

        x = best(len(points))
        if ratings[-1]:
            for unit in range(surface.units):
                for done in self._read(f"{key}-refine-unit-{unit}"):
                    x[surface.owners == unit] = done["x"]
            points.append(x)
            x = best(len(points))
        ends = [
            {"trace": surface.scale.to_natural(np.vstack([passes, end])), "trace_loglik": np.append(logliks, np.nan)}
            | {"rating": np.array(rating)}
            for (passes, logliks), end, rating in zip(traces, points, ratings, strict=False)
        ]
        return self._finished(surface.scale.to_natural(x), ends, final)

    def _passes(self, surface: Surface, start: str) -> tuple[Floats, Floats] | None:
        """Where a start was after each pass that all units finished, and its log likelihoods there."""
        columns, begins = swarm_columns(surface)[0], dict[int, list[Result]]()
        for name in sorted(self._matching(rf"{start}-pass-.*"), key=_numbers):
            begins.setdefault(_numbers(name)[-2], []).extend(self._read(name))
        whole = [parts for parts in begins.values() if sum(d["averages"].shape[1] for d in parts) == len(columns)]
        if not whole:
            return None
        averages = np.vstack([np.hstack([done["averages"] for done in parts]) for parts in whole])
        logliks = np.concatenate([np.sum([done["logliks"] for done in parts], axis=0) for parts in whole])
        return np.array([np.bincount(columns, row) / np.bincount(columns) for row in averages]), logliks


def _numbers(name: str) -> list[int]:
    return [int(part) for part in name.split("-") if part.isdecimal()]
