"""Finds the loss that a user states, or that a result has kept."""

import json
from typing import Any

from prsmcore import _checks as check

from .base import LOSSES, BaseLoss, Parameters
from .own import Loss, OwnLoss

DEFAULTS = Parameters()


def named(name: Any, *values: Any, **options: Any) -> BaseLoss:
    """The loss of that name, or the user's own, given any of the `Parameters`."""
    parameters = Parameters(*values, **options)
    if [*map(type, parameters)] != [*map(type, DEFAULTS)] or parameters != DEFAULTS:
        parameters = parameters.checked()  # which a small fit under the defaults is spared
    if isinstance(name, Loss):
        return OwnLoss(parameters, name)
    if isinstance(name, type) and issubclass(name, Loss):
        raise TypeError(f"loss must be an instance, {name.__name__}(), and not the class")
    return check.choice("loss", name, LOSSES)(parameters)


def of_result(name: str, saved_parameters: str | None) -> BaseLoss:
    if name == OwnLoss.name:
        return OwnLoss(Parameters())
    return named(name, **json.loads(saved_parameters or "{}"))
