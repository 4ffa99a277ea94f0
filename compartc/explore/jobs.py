"""Work that runs beside the server's loop, and that a newer request or a limit of time can end."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from typing import Any, TypeVar

import numpy as np

from compartc.common.errors import CompartcError, collecting_warnings
from compartc.common.threads import Cancelled, run_threads

T = TypeVar("T")
Answer = dict[str, Any]


def in_thread(work: Callable[[], T]) -> Awaitable[T]:
    """Unlike those of an executor, this thread does not keep Python from ending."""
    future: Future[T] = Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return asyncio.wrap_future(future)


class Job:
    def __init__(self) -> None:
        self.begun, self.stopped, self._flag = time.monotonic(), False, np.zeros(1, np.int64)

    def stop(self) -> None:
        self.stopped, self._flag[0] = True, 1

    async def run(self, work: Callable[[], Answer], seconds: float) -> Answer | None:
        """What `work` gives, with its warnings among the notes, or else its error. None if the job was stopped."""
        flag = self._flag = np.array([int(self.stopped)], np.int64)  # a new one, since any error raises the flag

        def answer() -> Answer:
            found: Answer = {}
            with collecting_warnings() as warnings:
                try:
                    run_threads([lambda: found.update(work())], flag)
                except CompartcError as error:
                    return {"error": str(error)}
                except MemoryError:
                    return {"error": "out of memory"}
                except Cancelled:
                    return {"error": f"this was given up after {seconds:g} seconds; the commands have no such limit"}
            return found | {"notes": [*found.get("notes", ()), *dict.fromkeys(warnings)]}

        timer = asyncio.get_running_loop().call_later(seconds, flag.fill, 1)
        try:
            result = None if self.stopped else await in_thread(answer)
        finally:
            timer.cancel()
        return None if self.stopped else result


class NewestOnly:
    """Does one job at a time. Of those that come meanwhile, only the newest is kept."""

    def __init__(self, patience: float) -> None:
        """A job that is out of date may still finish within `patience` seconds, so a moving slider shows something."""
        self._patience = patience
        self._waiting: Callable[[Job], Awaitable[None]] | None = None
        self._job: Job | None = None
        self._task: asyncio.Task[None] | None = None

    def submit(self, work: Callable[[Job], Awaitable[None]]) -> None:
        if self._job and not self._waiting:
            asyncio.get_running_loop().call_later(self._job.begun + self._patience - time.monotonic(), self._job.stop)
        self._waiting = work
        if not self._task or self._task.done():
            self._task = asyncio.create_task(self._work())

    def stop(self) -> None:
        self._waiting = None
        if self._job:
            self._job.stop()

    async def finished(self) -> None:
        if self._task:
            with contextlib.suppress(Exception):
                await self._task

    async def _work(self) -> None:
        while work := self._waiting:
            self._waiting, self._job = None, Job()
            try:
                await work(self._job)
            finally:
                self._job = None
