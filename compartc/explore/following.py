"""The model as it is now: its files are watched, and read again when one is saved."""

from __future__ import annotations

import asyncio
import os
import time
from collections.abc import Awaitable, Callable
from dataclasses import replace
from pathlib import Path

from compartc.common.errors import CompartcError, collecting_warnings
from compartc.explore.jobs import in_thread
from compartc.explore.view import Explorable, View
from compartc.run.arguments.options import Options, Table

_POLL, _RETRY = 0.15, 2  # seconds


class Following:
    def __init__(
        self, model: Explorable, load: Callable[[Path], Explorable], table: Table | None, options: Options
    ) -> None:
        program = model._program
        file = Path(program.model.source.name)
        self._file = file.absolute() if program.files.folder and os.path.isfile(file) else None  # noqa: PTH113
        self._table = Path(table).absolute() if isinstance(table, str | os.PathLike) else table
        self._load, self._options = load, options
        self.view, self.version, self.error = View(model, self._table, options), 1, ""
        self.sets = self.view.sets  # as a page last had them
        self._seen = self._stamps()

    def _stamps(self) -> list[tuple[int, int, int] | None]:
        files: list[object] = [self._file, self._table]
        files += [self._file.parent / name for name in self.view.program.files.contents] if self._file else []
        return [_stamp(file) for file in files if isinstance(file, Path)]

    def _read(self) -> View:
        with collecting_warnings():  # the view has them as notes
            model = self._load(self._file) if self._file else self.view.model
            return View(model, self._table, replace(self._options, params=self.view.given_for(model)))

    async def watch(self, changed: Callable[[], Awaitable[None]]) -> None:
        last, tried = self._seen, time.monotonic()
        while True:
            await asyncio.sleep(_POLL)
            now, before = self._stamps(), last
            retry = self.error and time.monotonic() > tried + _RETRY  # the fault may lie in a table that is not watched
            if ((last := now) == self._seen and not retry) or now != before:  # an editor may save in several steps
                continue
            self._seen, was = now, (self.version, self.error)
            try:
                self.view = await in_thread(self._read)
                self.version, self.error, self.sets = self.version + 1, "", self.view.sets
                if (stamps := self._stamps())[0] == now[0]:  # the model may name other tables now
                    self._seen = last = stamps
            except CompartcError as error:
                self.error = str(error)
            tried = time.monotonic()
            if (self.version, self.error) != was:
                await changed()


def _stamp(file: Path) -> tuple[int, int, int] | None:
    try:
        found = file.stat()
    except OSError:
        return None
    return found.st_mtime_ns, found.st_size, found.st_ino
