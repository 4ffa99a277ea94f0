"""Threads, the progress bar and Ctrl-C.

C releases the interpreter's lock and polls a flag, while the calling thread waits and stays free to be interrupted.
No thread outlives its call, so a fork afterwards is safe.
"""

import contextvars
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from compartc.common.arrays import Ints
from compartc.common.errors import DataError
from compartc.common.once import once

_BAR_DELAY, _POLL = 1.5, 0.1  # seconds
_local = threading.local()


class Cancelled(BaseException):
    """Unwinds a worker thread whose job was interrupted."""


def cancel_flag() -> Ints:
    """The flag of the job that this thread works for, or a new one."""
    inherited = getattr(_local, "flag", None)
    return np.zeros(1, np.int64) if inherited is None else inherited


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def working(what: str, wanted: bool | None = None) -> Iterator[None]:
    """For work that cannot tell how far it has got. It is named where and when a bar would appear."""
    timer = threading.Timer(_BAR_DELAY, contextvars.copy_context().run, [_say, f"{what} ..."])
    timer.daemon = True
    if _is_watched() if wanted is None else wanted:
        with suppress(RuntimeError):  # the system allows no more threads
            timer.start()
    try:
        yield
    finally:
        timer.cancel()
        if timer.ident is not None:
            timer.join()


def _say(text: str) -> None:
    with suppress(OSError, ValueError):  # a terminal that has been closed
        print(text, file=sys.stderr, flush=True)


class Progress:
    """A bar on standard error. Unless it is asked for, it appears only on a terminal and after a while."""

    def __init__(self, wanted: bool | None, title: str, fraction: Callable[[], float]) -> None:
        self.fraction, self.title, self.depth = fraction, title, 0
        self.bar: Any = None
        shown = _is_watched() if wanted is None else wanted
        self.due = time.monotonic() + (0 if wanted else _BAR_DELAY) if shown else None

    def update(self) -> None:
        if self.due is None or time.monotonic() < self.due:
            return
        if self.bar is None:
            from tqdm import tqdm

            class Bar(tqdm):
                monitor_interval = 0  # or it would leave a thread running

            form = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            self.bar = Bar(total=1, initial=self.fraction(), desc=self.title, bar_format=form, leave=False, miniters=0)
        self.bar.update(min(self.fraction(), 1) - self.bar.n)

    def part(self, fraction: Callable[[], float]) -> "Progress":
        """The same bar, for one part of its job."""
        self.fraction = fraction
        return self

    def __enter__(self) -> "Progress":
        self.depth += 1
        self.update()
        return self

    def __exit__(self, *_: object) -> None:
        self.depth -= 1
        if self.bar is not None and not self.depth:
            self.bar.close()


NO_PROGRESS = Progress(False, "", float)


def _start(thread: threading.Thread) -> None:
    try:
        thread.start()
    except RuntimeError as error:
        raise DataError(f"the system allows no more threads ({error}); ask for fewer with threads") from None


def run_threads(
    tasks: Sequence[Callable[[], Any]], flag: Ints, progress: Progress = NO_PROGRESS, *, quick: bool = False
) -> None:
    """Runs each task in a thread of its own. The first error, or Ctrl-C, raises `flag` to end the others."""
    errors: list[BaseException] = []
    finished = [threading.Event() for _ in tasks]

    def work(task: Callable[[], Any], done: threading.Event) -> None:
        _local.flag = flag
        try:
            task()
        except BaseException as error:
            errors.append(error)
            flag[0] = 1
        finally:
            done.set()

    with progress:
        if len(tasks) == 1 and (quick or getattr(_local, "flag", None) is flag):
            tasks[0]()
        else:
            threads = [
                threading.Thread(target=contextvars.copy_context().run, args=(work, *pair), daemon=True)
                for pair in zip(tasks, finished, strict=True)
            ]
            try:
                for thread in threads:
                    _start(thread)
                for done in finished:
                    while not done.wait(_POLL):
                        progress.update()
            except BaseException:
                flag[0] = 1
                raise
            finally:
                for thread in threads:
                    if thread.ident is not None:
                        thread.join()
    if errors:
        raise min(errors, key=lambda error: isinstance(error, Cancelled))  # the cause, not what it cancelled
    if flag[0]:
        raise Cancelled


_algebra_lock, _algebra_limits = threading.Lock(), list[Any]()


@once
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread_for_algebra() -> Iterator[None]:
    """BLAS would start threads of its own for each small product, beside ours, and they would change its rounding.
    The limit holds for the whole process, until the last caller has left."""
    with _algebra_lock:
        _algebra_limits.append(None if _algebra_limits else _thread_pools().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _algebra_lock:
            if limits := _algebra_limits.pop():
                limits.restore_original_limits()
