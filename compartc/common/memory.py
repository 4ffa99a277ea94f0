"""Refuses what cannot fit in memory."""

from compartc.common.errors import DataError
from compartc.common.machine import usable_memory


def how_many_fit(values: float) -> float:
    return 0.75 * min(usable_memory(), 1 << 44) / (8 * max(values, 1))


def fits_in_memory(values: float) -> bool:
    return values < 1e7 or how_many_fit(values) >= 1


def check_memory(values: float, what: str, advice: str) -> None:
    """Refuses what cannot fit, since a system that overcommits would grant it and then kill the process."""
    if not fits_in_memory(values):
        raise too_large(values, what, advice)


def too_large(values: float, what: str, advice: str) -> DataError:
    return DataError(f"{what} would take {8 * values / 2**30:,.1f} GiB, more than the limit that memory sets; {advice}")
