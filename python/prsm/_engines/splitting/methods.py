"""Each method is a row of one table: an x1 step and the two relaxation factors."""

from typing import NamedTuple

from ..._losses import BaseLoss
from ..settings import Settings
from .base import Method
from .newton import Newton
from .paper import Batch, EpochStep, MiniBatchStep, SampledStep
from .preconditioned import Preconditioned
from .smoothing import Smoothing


class Recipe(NamedTuple):
    step: type[Method]
    alpha: float
    gamma: float


METHODS = {
    "newton-prsm": Recipe(Newton, 0.5, 1.0),
    "svrg-prsm": Recipe(Preconditioned, 0.3, 1.0),
    "ss-prsm": Recipe(EpochStep, 0.9, 0.9),
    "scas-admm": Recipe(EpochStep, 0.0, 1.0),
    "sspb-scprsm": Recipe(SampledStep, 0.9, 0.1),
    "s-admm": Recipe(SampledStep, 0.0, 1.0),
    "svrg-admm": Recipe(MiniBatchStep, 0.0, 1.0),
    "sc-prsm": Recipe(Batch, 0.9, 0.9),
    "admm": Recipe(Batch, 0.0, 1.0),
}


def method_for(name: str, loss: BaseLoss) -> type[Method]:
    """Refuses a loss that the named method cannot take."""
    step = METHODS[name].step
    if step is Newton:
        return Newton if loss.smooth else Smoothing
    if not loss.smooth:
        raise ValueError(
            f'method {name!r} needs a smooth loss, and {loss.name!r} has a kink; use "newton-prsm"'
        )
    if step.samples_rows and not loss.sums_rows:
        raise ValueError(
            f"method {name!r} samples single rows, which the {loss.name} loss ties together; "
            'use "newton-prsm", "sc-prsm" or "admm"'
        )
    return step


def needs_the_loop(name: str, settings: Settings) -> str | None:
    """Why no other minimiser may take the loop's place; None if one may."""
    recipe = METHODS[name]
    if recipe.step is not Newton:
        return f"the method {name!r} is a form of splitting"
    if settings.as_written or (settings.alpha, settings.gamma) != (recipe.alpha, recipe.gamma):
        return "a parameter of the splitting is set: alpha, gamma, beta, S or T"
    return None
