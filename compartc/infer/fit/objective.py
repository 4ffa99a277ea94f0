"""The log likelihood of a deterministic method as a search sees it: prepared once, and on the scale of the search."""

import numpy as np

from compartc.common.arrays import Floats
from compartc.common.threads import Cancelled, cancel_flag
from compartc.infer.likelihood.gradients import gradients_of
from compartc.infer.likelihood.surface import IMPOSSIBLE, Surface


class Objective:
    """Each time that the trajectory cannot explain counts as `IMPOSSIBLE`, so that explaining one more is progress."""

    def __init__(self, surface: Surface) -> None:
        self.surface, self.shares_steps = surface, surface.lanes > 1
        self._trusts_tape: bool | None = None

    def __call__(self, x: Floats) -> float:
        loglik = self.surface.exact_loglik(self.surface.scale.to_natural(x), IMPOSSIBLE)
        if cancel_flag()[0]:
            raise Cancelled
        return loglik

    def around(self, x: Floats, offsets: Floats) -> tuple[float, Floats]:
        """As `Surface.around`."""
        to_natural = self.surface.scale.to_natural
        return self.surface.around(to_natural(x), to_natural(x + offsets))

    def from_tape(self, x: Floats) -> tuple[Floats, Floats] | None:
        """The log likelihoods and gradients at some points. None from the first time that the tape fails, or if it does
        not give the engine's likelihood at first."""
        gradients, scale = gradients_of(self.surface), self.surface.scale
        if self._trusts_tape is False:
            return None
        logliks, slopes = gradients.from_tape(scale.to_natural(x))
        if self._trusts_tape is None:
            self._trusts_tape = bool(gradients.agree(np.array(self(x[0])), logliks[0]))
        self._trusts_tape &= bool(np.isfinite(logliks).all())
        return (logliks, slopes * scale.slope(x)) if self._trusts_tape else None


class Climb:
    """The points that a search has passed, on its own scale, with their log likelihoods."""

    def __init__(self, objective: Objective, start: Floats) -> None:
        self.points, self.logliks = [start], [objective(start)]
        self.rested = False

    def add(self, x: Floats, loglik: float) -> None:
        self.points.append(x)
        self.logliks.append(loglik)
