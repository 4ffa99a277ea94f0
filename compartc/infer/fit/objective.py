"""The log likelihood of a deterministic method as a search sees it: prepared once, and on the scale of the search."""

from compartc.common.arrays import Floats
from compartc.common.threads import Cancelled, cancel_flag
from compartc.infer.likelihood.surface import IMPOSSIBLE, Surface


class Objective:
    """Each time that the trajectory cannot explain counts as `IMPOSSIBLE`, so that explaining one more is progress."""

    def __init__(self, surface: Surface) -> None:
        self.surface, self.shares_steps = surface, surface.lanes > 1

    def __call__(self, x: Floats) -> float:
        loglik = self.surface.exact_loglik(self.surface.scale.to_natural(x), IMPOSSIBLE)
        if cancel_flag()[0]:
            raise Cancelled
        return loglik

    def around(self, x: Floats, offsets: Floats) -> tuple[float, Floats]:
        """As `Surface.around`."""
        to_natural = self.surface.scale.to_natural
        return self.surface.around(to_natural(x), to_natural(x + offsets))


class Climb:
    """The points that a search has passed, on its own scale, with their log likelihoods."""

    def __init__(self, objective: Objective, start: Floats) -> None:
        self.points, self.logliks = [start], [objective(start)]
        self.rested = False

    def add(self, x: Floats, loglik: float) -> None:
        self.points.append(x)
        self.logliks.append(loglik)
