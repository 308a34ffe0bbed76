"""A penalty's strengths as nested parameters, for grid searches."""

from typing import Any

from prsmcore import _checks as check

from .._terms import Penalty, Sum

FIRST = "penalty__strength"


def _places(penalty: Penalty) -> dict[str, int]:
    terms = penalty._terms()
    return {f"penalty__{k}__strength": k for k, term in enumerate(terms) if term._has_strength()}


def strengths(penalty: Any) -> dict[str, Any]:
    if not isinstance(penalty, Penalty) or not (places := _places(penalty)):
        return {}
    terms = penalty._terms()
    each = {name: terms[k]._path_strength() for name, k in places.items()}
    return {FIRST: next(iter(each.values()))} | (each if len(terms) > 1 else {})


def with_strengths(penalty: Penalty, given: dict[str, Any]) -> Penalty:
    terms, places, known = list(penalty._terms()), _places(penalty), strengths(penalty)
    for name in given.keys() - known.keys():
        raise ValueError(f"{name!r} is not a parameter of {penalty!r}, which has {list(known)}")
    values = {name: check.number(name, value) for name, value in given.items()}
    for rank, (name, k) in enumerate(places.items()):
        strength = terms[k]._path_strength() or 0.0
        if FIRST in values and (rank == 0 or known[FIRST]):
            strength = values[FIRST] * (strength / known[FIRST] if rank else 1)
        terms[k] = terms[k]._with_strength(values.get(name, strength))
    return Sum.of(terms)
