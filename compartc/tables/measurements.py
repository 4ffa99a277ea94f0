"""A column's numbers, checked against what the quantity in it can be."""

import numpy as np

from compartc.common.arrays import Floats
from compartc.tables.censoring import SIGNS
from compartc.tables.reading import IMPOSSIBLE
from compartc.tables.request import Quantity
from compartc.tables.table import Table


def checked_numbers(table: Table, column: int, quantity: Quantity) -> tuple[Floats, np.ndarray]:
    """The values or bounds, and their signs of censoring."""
    signs = table.signs(column) if quantity.censorable else None
    numbers = table.numbers(column, missing_ok=True, counts=bool(quantity.counts), bounds=quantity.censorable)
    signs = np.zeros(len(numbers), np.int8) if signs is None else signs
    faults = {"is not finite": np.isinf(numbers)}
    if quantity.counts:
        negative = (numbers < 0) | ((numbers == 0) & (signs == SIGNS["<"]))
        faults[f"is negative, but {quantity.counts}"] = negative
        faults[f"is not a whole number, but {quantity.counts}"] = np.floor(numbers) < numbers
    for complaint, where in faults.items():
        if where.any():
            row = int(where.argmax())
            is_code = numbers[row] < 0 and not signs[row]
            advice = f"; if it is a code for no value, write recode: {{{numbers[row]:.15g}: missing}}" * bool(is_code)
            raise table.fault(row, column, complaint + advice)
    if quantity.positive:
        _note_impossible(table, column, quantity, numbers, signs)
    return numbers, signs


def _note_impossible(table: Table, column: int, quantity: Quantity, numbers: Floats, signs: np.ndarray) -> None:
    """Only a warning, since the table may serve just for its times."""
    impossible = (signs <= 0) & (numbers < 0 if quantity.zero_ok else numbers <= 0)
    if impossible.any():
        row = int(impossible.argmax())
        complaint = (
            f"cannot be scored under any parameters, since {quantity.positive}; if it stands for a value "
            "below a limit of detection, write that limit as a censored value, as in "
            f'recode: {{{numbers[row]:.15g}: "<50"}} for a limit of 50'
        )
        table.reading.doubt(IMPOSSIBLE, str(table.fault(row, column, complaint)))
