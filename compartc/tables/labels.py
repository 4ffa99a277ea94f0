"""The one matcher of names and labels, whether they come from a file, a model or a Python object."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from compartc.common.arrays import Ints
from compartc.common.axes import Axis
from compartc.common.errors import listing, quote, suggest
from compartc.tables.cells import Cell, cell_text
from compartc.tables.reading import Reading

SKIPPED = -1


def fold(name: str) -> str:
    """A name without its letter case, padding and choice of space, hyphen or underscore."""
    return re.sub(r"[\s_\-–−]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


def fold_label(label: str) -> str:
    """The same, and without the zeros that a spreadsheet adds to a number or takes from it."""
    number = re.fullmatch(r"0*([0-9]+)(?:\.0*|(\.[0-9]*[1-9])0*)?", label.strip())
    return number[1] + (number[2] or "") if number else fold(label)


class Matcher:
    """Finds a name as it is, or else by its folded form."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._exact = self._places(names)

    @staticmethod
    def _places(names: Sequence[str]) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for position, name in enumerate(names):
            places.setdefault(name, []).append(position)
        return places

    @cached_property
    def _folded(self) -> dict[str, list[int]]:
        return self._places([fold_label(name) for name in self.names])

    def all(self, name: str) -> list[int]:
        return self._exact.get(name) or self._folded.get(fold_label(name), [])

    def all_alike(self, name: str) -> list[int]:
        """Every spelling of a name, as one column may hold several."""
        return self._folded.get(fold_label(name), [])

    def position(self, cell: Cell) -> int | None:
        text = cell_text(cell)
        found = self.all(text) or self.all(text.removeprefix("'"))  # a spreadsheet's mark for text
        return found[0] if len(found) == 1 else None

    def positions(self, cells: Sequence[Cell]) -> Ints:
        return np.array([SKIPPED if (at := self.position(cell)) is None else at for cell in cells], np.int64)


class NotALabel(Exception):
    def __init__(self, index: int, complaint: str) -> None:
        super().__init__(complaint)
        self.index = index


def labels_found(cells: Sequence[Cell], axis: Axis) -> int:
    """How many of the axis's labels are among the cells."""
    return len(set(Matcher(axis.labels).positions(cells).tolist()) - {SKIPPED})


def match_labels(cells: Sequence[Cell], axis: Axis, reading: Reading, what: str, column: str = "") -> Ints:
    """The position of each cell on the axis. Other labels are SKIPPED, unless one may be a slip for a missing one."""
    positions = Matcher(axis.labels).positions(cells)
    if not (others := np.flatnonzero(positions == SKIPPED).tolist()):
        return positions
    found = set(positions.tolist())
    if lacking := [label for position, label in enumerate(axis.labels) if position not in found]:
        texts = {cell_text(cells[other]): int(other) for other in reversed(others)}
        nearest = suggest(lacking[0], texts)
        slip = next((index for text, index in texts.items() if nearest == f"did you mean '{text}'?"), int(others[0]))
        hint = suggest(cell_text(cells[slip]), lacking)
        if not axis.written_labels:
            hint = f"an axis that has only a size is labelled from 0 to {axis.size - 1}, so write its labels out"
        raise NotALabel(slip, f"is not a label of {axis.name}, and nothing is labelled {listing(lacking, 4)}; {hint}")
    note_other_labels([cell_text(cells[other]) for other in others], axis, reading, what, column)
    return positions


def note_other_labels(labels: Sequence[str], axis: Axis, reading: Reading, what: str, column: str = "") -> None:
    advice = "; to say that this is meant, leave them out with 'where'" * (what == "rows")
    advice += f" on {quote(column)}" * bool(column and fold(column) != fold(axis.name))
    named = listing((label or "(empty)" for label in dict.fromkeys(labels)), 6)
    reading.doubt("labels", f"{reading.file}: {what} that are not on the axis {axis.name} are skipped: {named}{advice}")
