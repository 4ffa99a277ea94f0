"""The randomness that a model states, beyond that of its individuals, which a deterministic method leaves out."""

from collections.abc import Collection

from compartc.ir.expressions import ZERO, Ref
from compartc.ir.model import CheckedModel, Draw, expressions_of

_SPREADS = ("sd", "sdlog", "sigma")


def random_parts(model: CheckedModel, zeros: Collection[str]) -> list[str]:
    """The states with random initial values, and the noise that is used. `zeros` are the parameters that are 0."""

    def is_random(draw: Draw) -> bool:
        spreads = [a for name, a in zip(draw.distribution.arguments, draw.arguments, strict=True) if name in _SPREADS]
        return not any(a == ZERO or (isinstance(a, Ref) and a.name in zeros) for a in spreads)

    owners = (*model.flows, *model.variables, *model.accumulators, *model.events, *model.observations)
    used = model.names_used(*(part for owner in owners for part in expressions_of(owner)))
    starts = [(state.whole_name, state.initial) for state in model.compartments]
    starts += [(variable.name, variable.initial) for variable in model.ordinary_variables]
    drawn = [name for name, initial in starts if isinstance(initial, Draw) and is_random(initial)]
    return drawn + [noise.name for noise in model.noises if noise.name in used and is_random(noise.draw)]
