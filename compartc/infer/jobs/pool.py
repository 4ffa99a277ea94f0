"""Shares out a job's independent pieces: to local threads, to any executor, or to a Dask cluster."""

import concurrent.futures
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

from compartc.common.errors import DataError, SimulationError, shorten
from compartc.common.threads import Cancelled, Progress, cancel_flag, run_threads
from compartc.infer.jobs.pieces import Piece, Result, Worker

Finish = Callable[[Piece, Result], None]
_PIECES_FOR_AN_EXECUTOR, _MOST_CALLERS = 32, 64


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
    threads: int  # in all when local, and for each piece on an executor
    most_at_once: int  # when local: as many pieces as there are threads, or as fit in memory
    resumable: bool
    callers: int = 1  # the threads that share this pool
    turns: Any = field(default_factory=nullcontext)  # which hold all the callers together to `most_at_once`

    @property
    def width(self) -> int:
        """How many pieces one caller should make of work that it can cut freely."""
        return _PIECES_FOR_AN_EXECUTOR if self.executor else min(self.most_at_once, 4 * self.threads // self.callers)

    def shared_by(self, wanted: int) -> "WorkerPool":
        callers = min(wanted, _MOST_CALLERS if self.executor else self.most_at_once)
        return replace(self, callers=callers, turns=threading.Semaphore(self.most_at_once))

    def run(self, pieces: list[Piece], busy: dict[Piece, Worker], finish: Finish, bar: Progress) -> None:
        if self.executor is not None:
            return self._run_elsewhere(pieces, finish, bar)
        queue, at_once = iter(pieces), min(self.width, len(pieces))

        def work() -> None:
            for piece in queue:
                with self.turns:
                    worker = busy[piece] = Worker(max(self.threads // (at_once * self.callers), 1))
                    finish(piece, piece(worker))

        return run_threads([work] * at_once, cancel_flag(), bar)

    def _run_elsewhere(self, pieces: list[Piece], finish: Finish, bar: Progress) -> None:
        pending: dict[concurrent.futures.Future[Result], Piece] = {}
        try:
            for piece in pieces:
                piece.threads = self.threads
                pending[self.executor.submit(piece)] = piece
            with bar:
                while pending:
                    done = concurrent.futures.wait(pending, 0.2, concurrent.futures.FIRST_COMPLETED).done
                    # What succeeded is saved before a failure is raised.
                    for future in sorted(done, key=lambda future: future.cancelled() or future.exception() is not None):
                        finish(pending.pop(future), future.result())
                    bar.update()
                    if cancel_flag()[0]:
                        raise Cancelled
        except Exception as error:
            lost = (concurrent.futures.BrokenExecutor, concurrent.futures.CancelledError)
            if isinstance(error, lost) or type(error).__module__.startswith("distributed"):
                kept = (
                    "run it again to do what is missing"
                    if self.resumable
                    else "a checkpoint would keep what is finished"
                )
                raise SimulationError(
                    f"the executor lost a piece of the job ({shorten(repr(error), 300)}); {kept}"
                ) from None
            raise
        finally:
            for future in pending:
                future.cancel()
