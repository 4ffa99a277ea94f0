"""What every group of a Model's methods starts from."""

import inspect

from compartc.common.memory import needing_memory
from compartc.run.program import Program


class ModelBase:
    def __init_subclass__(cls) -> None:
        """Whatever runs out of memory, the caller gets an error that says what to reduce, and not NumPy's."""
        for name, method in vars(cls).copy().items():
            if inspect.isfunction(method) and not name.startswith("_"):
                setattr(cls, name, needing_memory(name, "use fewer runs, particles, threads or strata")(method))

    def __init__(self, program: Program) -> None:
        self._program = program
