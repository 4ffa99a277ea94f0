"""What a search found, and the plain arrays in which a checkpoint keeps that."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from compartc.common.arrays import Floats, Ints
from compartc.infer.fit.candidates import Candidates
from compartc.infer.fit.settings import Search
from compartc.infer.fit.slices import Side, Slice
from compartc.infer.jobs.logliks import stacked
from compartc.infer.jobs.pieces import Result
from compartc.infer.likelihood.replicates import average
from compartc.infer.likelihood.surface import Surface


@dataclass
class Maximum:
    surface: Surface
    estimate: Floats  # on the natural scale
    ends: list[Result]  # of each start: its "trace" on the natural scale, and its "trace_loglik"
    candidates: Candidates  # the ends of the starts come first
    far: np.ndarray  # by start, whether it came from all over the ranges
    slices: list[Slice]  # through the estimate
    rising: list[str] = field(default_factory=list)  # the unknowns along which it is still not the highest
    refined: int = 0  # the problems in which the estimate is higher than any start's end or beginning
    astray: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # those in which every start fell
    finals: list[Result] = field(default_factory=list)  # fresh filters at the estimate

    @property
    def loglik(self) -> tuple[float, float]:
        """With its standard error."""
        return average(stacked(self.finals, "terms").sum(axis=1), noisy=self.surface.noisy)

    @property
    def fault(self) -> str:
        return next(filter(None, (str(done["fault"]) for done in self.finals)), "")

    def arrays(self) -> Result:
        def listed(value: Any) -> Any:
            return value.tolist()

        slices = [vars(part) | {"unknown": None, "sides": [vars(side) for side in part.sides]} for part in self.slices]
        notes = {"slices": slices, "rising": self.rising, "refined": self.refined, "astray": self.astray}
        arrays = {"estimate": self.estimate, "far": self.far}
        arrays["notes"] = np.frombuffer(json.dumps(notes, default=listed).encode(), np.uint8)
        lists = {"end": self.ends, "final": self.finals, "rating": [{"of": own} for own in self.candidates.ratings]}
        for kind, items in lists.items():
            arrays |= {f"{kind} {n} {name}": values for n, item in enumerate(items) for name, values in item.items()}
        return arrays

    @classmethod
    def of(cls, surface: Surface, search: Search, arrays: Result) -> "Maximum":
        lists: dict[str, dict[str, Result]] = {"end": {}, "final": {}, "rating": {}}
        for key, values in arrays.items():
            if " " in key:
                kind, n, name = key.split(" ", 2)
                lists[kind].setdefault(n, {})[name] = values
        notes, candidates, slices = json.loads(arrays["notes"].tobytes()), Candidates(surface, search), []
        candidates.ratings = [rating["of"] for rating in lists["rating"].values()]
        for unknown, part in zip(surface.unknowns, notes["slices"], strict=True):
            sides = [
                Side(**side | {name: np.array(side[name]) for name in ("distances", "changes")})
                for side in part["sides"]
            ]
            slices.append(Slice(**part | {"unknown": unknown, "sides": tuple(sides), "noise": np.array(part["noise"])}))
        rest = (notes["rising"], notes["refined"], np.array(notes["astray"], np.int64), list(lists["final"].values()))
        return cls(surface, arrays["estimate"], list(lists["end"].values()), candidates, arrays["far"], slices, *rest)
