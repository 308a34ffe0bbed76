"""A penalty's strengths as nested parameters, for grid searches."""

from typing import Any

from prsmcore import _checks as check

from .._terms import Penalty

FIRST = "penalty__strength"


def _name(place: int) -> str:
    return f"penalty__{place}__strength"


def strengths(penalty: Any) -> dict[str, Any]:
    if not isinstance(penalty, Penalty) or not (each := penalty._strengths()):
        return {}
    named = {_name(place): strength for place, strength in each.items()}
    return {FIRST: next(iter(each.values()))} | (named if len(penalty._terms()) > 1 else {})


def with_strengths(penalty: Penalty, given: dict[str, Any]) -> Penalty:
    known, changed = strengths(penalty), {}
    for name in given.keys() - known.keys():
        raise ValueError(f"{name!r} is not a parameter of {penalty!r}, which has {list(known)}")
    values = {name: check.number(name, value) for name, value in given.items()}
    for rank, (place, strength) in enumerate(penalty._strengths().items()):
        if FIRST in values and (rank == 0 or known[FIRST]):
            strength = values[FIRST] * (strength / known[FIRST] if rank else 1)
        changed[place] = values.get(_name(place), strength)
    return penalty._with_strengths(changed)
