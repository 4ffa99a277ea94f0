"""Refuses what cannot fit in memory."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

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
    if fits_in_memory(values):  # so it is not their size alone that is to blame
        return ran_out(what, advice)
    size = f"{8 * values / 2**30:,.1f} GiB" if 8 * values >= 2**30 else f"{8 * values / 2**20:,.0f} MiB"
    return DataError(f"{what} would take {size}, more than the limit that memory sets; {advice}")


def ran_out(what: str, advice: str) -> DataError:
    return DataError(f"there is not enough memory left for {what}; {advice}")


@contextmanager
def needing_memory(what: str, advice: str) -> Iterator[None]:
    """For work whose need is not known beforehand. It also serves as a decorator."""
    try:
        yield
    except MemoryError as error:
        traceback.clear_frames(error.__traceback__)  # or the error would keep the arrays that filled the memory
        raise ran_out(what, advice) from None
