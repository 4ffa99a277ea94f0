"""A filter, fit, profile, posterior or backtest while it runs: its workers, seed, checkpoint and progress."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from compartc.common.errors import DataError
from compartc.common.files import PathLike
from compartc.common.memory import how_many_fit
from compartc.common.threads import NO_PROGRESS, Progress, cancel_flag, run_threads
from compartc.infer.jobs.checkpoints import Checkpoint, check_same_job, read_job
from compartc.infer.jobs.migration import OldCheckpoint
from compartc.infer.jobs.pieces import Piece, Result, Worker, digest_of
from compartc.infer.jobs.pool import WorkerPool, open_executor
from compartc.infer.likelihood.surface import Surface, fresh_seeds
from compartc.infer.likelihood.task import Task
from compartc.run.arguments.numbers import read_seed, read_threads, stream
from compartc.run.arguments.options import Options
from compartc.run.driver.batches import Seeds

T = TypeVar("T")
U = TypeVar("U")


@dataclass
class Meter:
    fraction: Callable[[], float] = float


@dataclass(frozen=True)
class Job:
    pool: WorkerPool
    seed: int
    limits: dict[str, list[int]]  # the values that each has had, so that the job can retrace its steps and go on
    checkpoint: Checkpoint | None = None
    earlier: OldCheckpoint | None = None
    bar: Progress = NO_PROGRESS
    meter: Meter = field(default_factory=Meter)
    prefix: str = ""  # of the names of its pieces
    span: tuple[float, float] = (0, 1)  # of the meter

    def within(self, name: str) -> Job:
        """With a seed and names of its own."""
        return replace(self, prefix=f"{self.prefix}{name}-", seed=stream(self.seed, name))

    def between(self, begin: float, end: float) -> Job:
        """For that share of its work."""
        low, high = self.span
        return replace(self, span=(low + begin * (high - low), low + end * (high - low)))

    def unsaved(self) -> Job:
        return replace(self, checkpoint=None, earlier=None)

    def seeds(self, name: str, count: int) -> Seeds:
        return fresh_seeds(np.random.default_rng(stream(self.seed, name)), count)

    def _show(self, fraction: Callable[[], float]) -> None:
        self.meter.fraction = lambda: self.span[0] + (self.span[1] - self.span[0]) * fraction()

    def _load(self, name: str, arguments: Any) -> Result | None:
        saved = self.checkpoint.load(self.prefix + name, digest_of(arguments)) if self.checkpoint else None
        return self.earlier.piece(self.prefix + name) if self.earlier and saved is None else saved

    def _save(self, name: str, arguments: Any, result: Result) -> Result:
        if self.checkpoint:
            self.checkpoint.save(self.prefix + name, digest_of(arguments), result)
        return result

    def kept(self, name: str, arguments: Any, compute: Callable[[Job], Result]) -> Result:
        """For work whose own pieces are too small to save."""
        return self._load(name, arguments) or self._save(name, arguments, compute(self.unsaved()))

    def run(self, pieces: list[Piece]) -> list[Result]:
        results = {piece: saved for piece in pieces if (saved := self._load(piece.name, piece.arguments))}
        busy: dict[Piece, Worker] = {}

        def finish(piece: Piece, result: Result) -> None:
            self._save(piece.name, piece.arguments, result)
            busy.pop(piece, None)
            results[piece] = result

        if missing := [piece for piece in pieces if piece not in results]:
            self._show(lambda: (len(results) + sum(w.fraction() for w in list(busy.values()))) / len(pieces))
            self.pool.run(missing, busy, finish, self.bar)
        return [results[piece] for piece in pieces]

    def each(self, function: Callable[[Job, T], U], items: Sequence[T]) -> list[U]:
        """Calls that have pieces of their own, side by side, so that none waits for another's last piece."""
        pool, queue, results = self.pool.shared_by(len(items)), iter(enumerate(items)), dict[int, U]()
        meters = [Meter() for _ in items]

        def work() -> None:
            for n, item in queue:
                results[n] = function(replace(self, pool=pool, bar=NO_PROGRESS, meter=meters[n], span=(0, 1)), item)

        self._show(lambda: sum(1 if n in results else m.fraction() for n, m in enumerate(meters)) / len(items))
        run_threads([work] * pool.callers, cancel_flag(), self.bar)
        return [results[n] for n in range(len(items))]

    def with_checkpoint(self, folder: PathLike, task: Task, settings: dict[str, Any], seed: int | None) -> Job:
        """`settings` is what decides the result, besides the task and the limits. Without a seed it takes the saved."""
        identity, earlier = json.loads(json.dumps(task.identity() | settings)), None
        record, limits = read_job(folder), {name: values[-1] for name, values in self.limits.items()}
        if record and record["version"] == 1:
            earlier = OldCheckpoint(Path(folder), record["job"], task, limits)
            record = record | earlier.upgraded(identity)
            check_same_job(folder, record, identity, seed)
            record = read_job(folder := earlier.sequel) or record
        record = record or {"seed": self.seed, "job": identity, "limits": {}}
        check_same_job(folder, record, identity, seed)
        checkpoint = Checkpoint(Path(folder), record, limits)
        job = replace(self, seed=record["seed"], limits=checkpoint.limits, earlier=earlier)
        if earlier and earlier.is_finished:
            return job
        checkpoint.write_job()
        return replace(job, checkpoint=checkpoint)


@contextmanager
def open_job(
    title: str, surface: Surface, particles: int, options: Options, settings: dict[str, Any], **limits: int
) -> Iterator[Job]:
    """`particles` is the size of its largest filter, which must fit in memory before anything else is done."""
    threads = read_threads(1 if options.threads is None and options.executor is not None else options.threads)
    seed, meter = read_seed(options.seed), Meter()
    _ = surface.task.plan.schedule  # its faults come here, and not once from each worker
    with open_executor(options.executor) as executor:
        pool = WorkerPool(executor, threads, 1, options.checkpoint is not None)
        job = Job(pool, seed, {name: [value] for name, value in limits.items()}, meter=meter)
        check = Piece("memory", _check_memory, surface, particles, "iterations" in limits)
        room = (job.run([check])[0] if executor else check())["room"]
        job = replace(job, pool=replace(pool, most_at_once=int(np.clip(room, 1, threads))))
        if (folder := options.checkpoint) is not None:
            job = job.with_checkpoint(folder, surface.task, settings, None if options.seed is None else seed)
        try:
            with Progress(options.progress, title, lambda: meter.fraction()) as bar:
                yield replace(job, bar=bar)
        except MemoryError:
            raise DataError("the job does not fit in memory; use fewer particles, runs or threads") from None


def _check_memory(worker: Worker, surface: Surface, particles: int, searches: bool) -> Result:
    return {"room": np.array(how_many_fit(surface.check_memory(particles, searches)))}
