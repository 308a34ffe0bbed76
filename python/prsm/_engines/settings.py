"""The paper's parameters, checked once. None leaves the choice to the method."""

from dataclasses import dataclass
from math import sqrt
from typing import Any

from prsmcore import _checks as check


@dataclass(frozen=True)
class Settings:
    alpha: float
    gamma: float
    beta: float | None
    S: Any
    T: Any
    step: float | None
    inner_steps: int | None
    batch_size: int | None
    schedule: str
    seed: int | None
    tol: float

    def __post_init__(self) -> None:
        for name in ("beta", "step"):
            if getattr(self, name) is not None:
                check.number(name, getattr(self, name), positive=True)
        for name, least in (("inner_steps", 1), ("batch_size", 1), ("seed", 0)):
            if getattr(self, name) is not None:
                check.count(name, getattr(self, name), least)
        if self.schedule not in ("constant", "paper"):
            raise ValueError(f'schedule must be "constant" or "paper", not {self.schedule!r}')
        check.number("tol", self.tol, positive=True)

    @property
    def printed(self) -> bool:
        """Whether the steps follow the schedule that the paper prints."""
        return self.schedule == "paper"

    @property
    def as_written(self) -> bool:
        """Whether a parameter with units was given, so that nothing may be rescaled."""
        given = (self.beta, self.S, self.T, self.step)
        return any(value is not None for value in given) or self.printed


def check_relaxation(alpha: float, gamma: float, force: bool) -> None:
    """Refuses factors outside the region of the paper's theorem."""
    alpha = check.number("alpha", alpha)
    gamma = check.number("gamma", gamma)
    if force:
        return
    hint = "; pass force=True to run outside the region where convergence is proved"
    if alpha >= 1:
        raise ValueError(
            f"alpha must lie in [0, 1), not {alpha}. It is the relaxation factor, and not the "
            f"penalty's strength, which goes into a term such as prsm.L1({alpha:g}){hint}"
        )
    limit = (1 - alpha + sqrt((1 + alpha) ** 2 + 4 * (1 - alpha**2))) / 2
    if not 0 < gamma < limit:
        raise ValueError(f"gamma must lie in (0, {limit:.4g}) for {alpha=}, not {gamma}{hint}")
