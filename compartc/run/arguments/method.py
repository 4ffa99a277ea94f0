"""The method of a run, with its step and tolerances."""

from dataclasses import dataclass

from compartc.common.errors import ModelDataError
from compartc.ir.methods import DISCRETE_METHODS, Method, find_method
from compartc.ir.model import CheckedModel, why_discrete
from compartc.run.arguments.numbers import positive
from compartc.run.arguments.options import Options

RTOL, ATOL, MAX_EVENTS = 1e-9, 1e-12, 1e10


@dataclass(frozen=True)
class Settings:
    method: Method
    dt: float
    rtol: float = RTOL
    atol: float = ATOL
    max_events: float = MAX_EVENTS


def read_settings(model: CheckedModel, options: Options) -> Settings:
    def number(name: str, default: float) -> float:
        return default if (given := getattr(options, name)) is None else positive(name, given)

    numbers = number("dt", model.time.dt), number("rtol", RTOL), number("atol", ATOL), number("max_events", MAX_EVENTS)
    settings = Settings(find_method(model.method if options.method is None else str(options.method)), *numbers)
    if part := model.discrete_part:
        if not settings.method.euler:
            message = f"{settings.method.name} needs continuous time, and {why_discrete(model)}"
            raise ModelDataError(f"{message}\n{part.span.show(DISCRETE_METHODS)}")
        check_step(model, settings.dt)
    return settings


def check_step(model: CheckedModel, dt: float) -> None:
    if (part := model.discrete_part) and abs(dt - model.time.dt) > 1e-12 * dt:
        message = f"dt cannot be {dt:g}: {why_discrete(model)}, so its dt of {model.time.dt:g} is part of the model"
        raise ModelDataError(f"{message}\n{part.span.show('leave dt out')}")
