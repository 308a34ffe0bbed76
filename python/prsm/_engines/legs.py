"""What each engine did for a result, in the form that users read and files keep."""

import json
from collections.abc import Iterable
from typing import NamedTuple

THEN = ", then "  # between the minimisers of one leg


class Leg(NamedTuple):
    """One engine's part in a route."""

    engine: str
    minimizer: str = ""  # empty if it took no step
    rounds: int = 0
    steps: int = 0
    reason: str | None = None  # why it declined the problem, or handed it on

    def __str__(self) -> str:
        if self.reason and not self.rounds:
            return f"{self.engine}: declined, because {self.reason}"
        if not (self.rounds or self.minimizer):
            return f"{self.engine}: judged the point, and took no round"
        work = f"{_counted(self.rounds, 'round')} and {_counted(self.steps, 'step')}"
        work += f", by {self.minimizer}" if self.minimizer else ""
        ending = f"; handed on, because {self.reason}" if self.reason else ""
        return f"{self.engine}: {work}{ending}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def in_turn(*minimizers: str) -> str:
    """Names minimisers that ran one after another, each of them once."""
    names = (name for each in minimizers for name in each.split(THEN))
    return THEN.join(dict.fromkeys(filter(None, names)))


class Route(tuple[Leg, ...]):
    """The engines that a fit was offered to, fastest first. It prints a line for each."""

    def __repr__(self) -> str:
        return "\n".join(map(str, self)) or "no recorded route"

    @classmethod
    def total(cls, routes: Iterable["Route"]) -> "Route":
        """Adds up the routes of several solves, engine by engine, and keeps the last reasons."""
        legs: dict[str, Leg] = {}
        for leg in (leg for route in routes for leg in route):
            name, minimizer, rounds, steps, reason = legs.get(leg.engine, Leg(leg.engine))
            work = in_turn(minimizer, leg.minimizer), rounds + leg.rounds, steps + leg.steps
            legs[name] = Leg(name, *work, leg.reason or reason)
        return cls(legs.values())

    def to_text(self) -> str:
        return json.dumps([leg._asdict() for leg in self])

    @classmethod
    def from_text(cls, text: str) -> "Route":
        return cls(Leg(**values) for values in json.loads(text))
