"""Norms of groups of coefficients, in their two ways to overlap."""

from collections.abc import Mapping
from copy import deepcopy
from itertools import accumulate
from typing import Any

import numpy as np
import scipy.sparse as sp

from prsmcore import _checks as check
from prsmcore._checks import Array

from .._base.floats import TINY
from .functions import Groups
from .labels import labelled
from .piece import Piece
from .space import Space, has_names
from .weighted import Weighted

VALUE_ACCURACY = 1e-9  # relative, of a latent term's value
MOST_RESHARINGS = 10_000  # where groups tie, the error is by then about the inverse square of this


class Grouped(Weighted):
    _latent = False
    _named = False  # then the groups are only known once there is a table

    def __init__(self, strength: float, groups: Any, weights: Any = None) -> None:
        super().__init__(strength)
        keys = labelled(groups)[1]
        if isinstance(groups, np.ndarray) and groups.ndim == 2 and groups.dtype.kind in "iu":
            self.groups = list(check.indices("groups", groups.ravel()).reshape(groups.shape))
        else:
            groups = groups.values() if isinstance(groups, Mapping) else groups
            groups = (
                list(groups) if np.iterable(groups) and not isinstance(groups, str) else [groups]
            )
            self._read(groups)
        count = len(self.groups)
        if not self._named:
            self._sizes, self._members = _flattened(self.groups)
        if keys is None and all(isinstance(group, str) for group in self.groups):
            keys = self.groups, False
        weights, labels = labelled(1 if weights is None else weights)
        if labels:
            of_groups = Space.of_labels(count, 1, keys)
            weights = of_groups.arranged("weights", check.real_array("weights", weights), labels, 1)
        self.weights = check.weights("weights", weights, count).copy()

    def _read(self, groups: list[Any]) -> None:
        plain = (type(g) is np.ndarray and g.ndim == 1 and g.dtype.kind == "i" for g in groups)
        if groups and all(plain):  # thousands of groups are checked at once
            members = check.indices("groups", np.concatenate(groups))
            ends = [*accumulate(map(len, groups))]
            self.groups = [members[start:end] for start, end in zip([0, *ends], ends)]
            return
        if not all(isinstance(group, str) or np.ndim(group) == 1 for group in groups):
            raise TypeError("groups must be a list of index arrays or names, one for each group")
        self._named = any(map(has_names, groups))
        self.groups = (
            deepcopy(groups) if self._named else [check.indices("groups", g) for g in groups]
        )

    def _entries(self, space: Space) -> tuple[Array, Array]:
        """The groups' sizes, and their coefficients end to end."""
        if self._named:
            sizes, members = _flattened([space.select("groups", group) for group in self.groups])
        else:
            sizes, members = self._sizes, check.indices("groups", self._members, space.columns)
        return space.outputs * sizes, space.entries(members)

    def _as_piece(self, space: Space) -> Piece:
        sizes, members = self._entries(space)
        m = len(members)
        selection = sp.csr_matrix((np.ones(m), members, np.arange(m + 1)), (m, space.size))
        norms = Groups(sizes, self.strength * self.weights)
        return Piece(norms, parts=selection) if self._latent else Piece(norms, selection)


def _flattened(groups: list[Array]) -> tuple[Array, Array]:
    sizes = np.array([len(group) for group in groups], np.int64)
    if not len(sizes) or not sizes.all():
        raise ValueError("groups must not be empty, and neither may any group")
    members = np.concatenate(groups)
    keys = np.repeat(np.arange(len(sizes)), sizes) * (members.max() + 1) + members
    if not np.diff(np.sort(keys)).all():
        raise ValueError("groups has a group that repeats a column")
    return sizes, members


class GroupL2(Grouped):
    """The penalty ``strength * sum_g weights_g |w_g|_2``, whose zeros are a union of groups.

    Parameters
    ----------
    strength : float
        Not negative.
    groups : sequence of str or of array_like
        The columns of each group, as indices or a table's names; a categorical's name stands for
        its levels. Groups may overlap, and a column in none is free.
    weights : array_like of shape (len(groups),), optional
        A factor for each group, 1 by default. Labels go by the keys of a dict of groups, or by
        the names that are the groups.

    Examples
    --------
    >>> penalty = prsm.GroupL2(0.25, [[0, 1], [2, 3]])
    >>> problem = prsm.Problem(np.eye(4), [3, 4, 0.5, 0.5], penalty=penalty, intercept=False)
    >>> prsm.solve(problem).coef.round(2)
    array([2.4, 3.2, 0. , 0. ])
    """


class LatentGroupL2(Grouped):
    """The least ``strength * sum_g weights_g |v_g|_2`` over all ways to write ``w = sum_g v_g``.

    Each v_g is zero outside its group, so the support of w is a union of groups.

    Parameters
    ----------
    strength : float
        Not negative.
    groups : sequence of str or of array_like
        The columns of each group, as indices or a table's names; a categorical's name stands for
        its levels. Groups may overlap, and a column in none is zero.
    weights : array_like of shape (len(groups),), optional
        A factor for each group, 1 by default. Labels go by the keys of a dict of groups, or by
        the names that are the groups.

    Examples
    --------
    >>> penalty = prsm.LatentGroupL2(1 / 3, [[0, 1], [1, 2]])
    >>> problem = prsm.Problem(np.eye(3), [4, 3, 0.5], penalty=penalty, intercept=False)
    >>> prsm.solve(problem).coef.round(2)
    array([3.2, 2.4, 0. ])
    """

    _latent = True

    def _value(self, w: Array, space: Space) -> float:
        """Shares each coefficient among its groups by their last norms, which never does worse."""
        sizes, members = self._entries(space)
        if np.delete(w, members).any():
            return np.inf
        owners = np.repeat(np.arange(len(sizes)), sizes)
        prices = self.strength * self.weights
        w = np.where(np.bincount(members, prices[owners] == 0, len(w)), 0, w)  # these are free
        if not w.any():
            return 0.0
        prices = np.where(prices > 0, prices, 1)
        shares = np.ones(len(prices))
        for _ in range(MOST_RESHARINGS):
            u = w / (np.bincount(members, shares[owners], len(w)) + TINY)  # v_g = shares_g u_g
            ratios = np.sqrt(np.bincount(owners, u[members] ** 2)) / prices
            value = float(prices**2 * shares @ ratios)
            if value - u @ w / ratios.max() <= VALUE_ACCURACY * value:  # by weak duality
                break
            shares *= ratios
        return value
