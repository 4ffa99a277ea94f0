"""Shares out a job's independent pieces: to local threads, to any executor, or to a Dask cluster."""

import concurrent.futures
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from compartc.common.errors import DataError, SimulationError, shorten
from compartc.common.version import VERSION
from compartc.infer.jobs.checkpoints import Checkpoint, Result
from compartc.run.arguments.numbers import read_threads
from compartc.run.threads import Progress, cancel_flag, run_threads


@dataclass
class Worker:
    """What a piece may use, and how it tells how far it is."""

    threads: int
    fraction: Callable[[], float] = float


class Piece:
    """A call whose result depends on its arguments alone. It is no dataclass, so that Dask leaves it whole."""

    def __init__(self, key: str, function: Callable[..., Result], *arguments: Any) -> None:
        self.key, self.function, self.arguments = key, function, arguments
        self.release, self.threads = VERSION, 1

    def __call__(self, worker: Worker | None = None) -> Result:
        if self.release != VERSION:
            raise SimulationError(
                f"a worker has compartc {VERSION} and the job {self.release}; install the same release"
            )
        return self.function(worker or Worker(self.threads), *self.arguments)


@contextmanager
def open_executor(given: Any) -> Iterator[Any]:
    """An executor from an executor, a Dask client, or the address of a Dask scheduler."""
    if isinstance(given, str):
        try:
            from distributed import Client
        except ImportError:
            raise DataError("a scheduler needs Dask; install it with: pip install 'dask[distributed]'") from None
        try:
            client = Client(given, set_as_default=False)
        except (OSError, ValueError) as error:
            raise DataError(
                f"cannot reach the Dask scheduler at {given} ({shorten(error, 200)}); start it with: dask scheduler"
            ) from None
        with client:
            yield client.get_executor(pure=False)
    elif hasattr(given, "get_executor"):
        yield given.get_executor(pure=False)
    elif given is None or hasattr(given, "submit"):
        yield given
    else:
        raise DataError(
            f"executor must be an Executor, a Dask client or a scheduler's address, not {type(given).__name__}"
        )


@dataclass(frozen=True)
class WorkerPool:
    executor: Any
    threads: int | None  # in all when local, and for each piece on an executor
    checkpoint: Checkpoint | None
    progress: bool | None

    def run(self, title: str, pieces: list[Piece], bar: Progress | None = None) -> list[Result]:
        """`bar` is that of a longer job, which these pieces are a small part of."""
        results = {
            p.key: saved for p in pieces if self.checkpoint and (saved := self.checkpoint.load(p.key)) is not None
        }
        busy: dict[str, Worker] = {}

        def finish(piece: Piece, result: Result) -> None:
            if self.checkpoint:
                self.checkpoint.save(piece.key, result)
            busy.pop(piece.key, None)
            results[piece.key] = result

        def fraction() -> float:
            return (len(results) + sum(worker.fraction() for worker in list(busy.values()))) / len(pieces)

        if missing := [piece for piece in pieces if piece.key not in results]:
            bar = bar or Progress(self.progress, title, fraction)
            if self.executor is None:
                self._run_here(missing, busy, finish, bar)
            else:
                self._run_elsewhere(missing, finish, bar)
        return [results[piece.key] for piece in pieces]

    def _run_here(
        self,
        pieces: list[Piece],
        busy: dict[str, Worker],
        finish: Callable[[Piece, Result], None],
        bar: Progress,
    ) -> None:
        threads, queue = read_threads(self.threads), iter(pieces)
        at_once = min(threads, len(pieces))

        def work() -> None:
            for piece in queue:
                worker = busy[piece.key] = Worker(threads // at_once)
                finish(piece, piece(worker))

        run_threads([work] * at_once, cancel_flag(), bar)

    def _run_elsewhere(self, pieces: list[Piece], finish: Callable[[Piece, Result], None], bar: Progress) -> None:
        pending: dict[concurrent.futures.Future[Result], Piece] = {}
        try:
            for piece in pieces:
                piece.threads = read_threads(self.threads or 1)
                pending[self.executor.submit(piece)] = piece
            with bar:
                while pending:
                    done = concurrent.futures.wait(pending, 0.2, concurrent.futures.FIRST_COMPLETED).done
                    # What succeeded is saved before a failure is raised.
                    for future in sorted(done, key=lambda future: future.cancelled() or future.exception() is not None):
                        finish(pending.pop(future), future.result())
                    bar.update()
        except Exception as error:
            lost = (concurrent.futures.BrokenExecutor, concurrent.futures.CancelledError)
            if isinstance(error, lost) or type(error).__module__.startswith("distributed"):
                kept = (
                    "run it again to do what is missing"
                    if self.checkpoint
                    else "a checkpoint would keep what is finished"
                )
                raise SimulationError(
                    f"the executor lost a piece of the job ({shorten(repr(error), 300)}); {kept}"
                ) from None
            raise
        finally:
            for future in pending:
                future.cancel()
