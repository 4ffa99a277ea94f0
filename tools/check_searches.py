"""Fits 20 linear Gaussian panels with the default settings, and sets each beside the Kalman filter's maximum."""

import sys
import time
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from shared_panels import SharedPanel


def main(seeds: list[int]) -> int:
    misses = 0
    print("panel  shape   unknowns  short by  allowed  starts agree  warnings  seconds")
    for seed in seeds:
        panel, began = SharedPanel(seed), time.process_time()
        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always")
            fit, short = panel.fit(seed=seed)
        allowed = 1 + 0.02 * panel.count
        misses += short > allowed
        print(
            f"{seed:5}  {panel.shape:6}  {panel.count:8}  {short:8.2f}  {allowed:7.2f}  {fit.starts_agree!s:>12}  "
            f"{len(told):8}  {time.process_time() - began:7.0f}",
            flush=True,
        )
    return misses


if __name__ == "__main__":
    sys.exit(main([int(word) for word in sys.argv[1:]] or list(range(20))))
