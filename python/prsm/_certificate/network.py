"""The rows of A along which a dual residual can flow.

A row that is the difference of two variables is a link between them. A singleton row links its
variable to the ground, which is one more node. Moving u on a link is then a flow along it.
"""

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array

from .._model import Splitting

MOST_PIECES = 32  # that theta balances, at two passes each


class Network:
    def __init__(self, splitting: Splitting, usable: Array) -> None:
        data, indices, indptr, _ = splitting.csr
        rows = np.flatnonzero(usable & (splitting.lengths > 0) & (splitting.lengths <= 2))
        first, last = indptr[rows], indptr[rows + 1] - 1
        links = (data[first] != 0) & ((first == last) | (data[first] == -data[last]))
        self.rows, first, last = rows[links], first[links], last[links]
        self.ground = splitting.size
        self.tails = indices[first]
        self.heads = np.where(first == last, self.ground, indices[last])
        self.factors = np.abs(data[first])  # the flow of a unit of u

    def joined(self, chosen: Array, roots: Array | None = None) -> Array:
        """A label for each node, shared along the chosen links, and by the roots and the ground."""
        from scipy.sparse.csgraph import connected_components

        tails, heads = self.tails[chosen], self.heads[chosen]
        if roots is not None:
            tails, heads = np.append(tails, roots), np.append(heads, [self.ground] * len(roots))
        shape = self.ground + 1, self.ground + 1
        return connected_components(sp.csr_matrix((np.ones(len(tails)), (tails, heads)), shape))[1]

    def pieces(self) -> tuple[Array, Array] | None:
        """No flow changes the total residual of a connected piece that has no link to the ground.

        Gives a mask for each such piece and for the largest of all, and whether each has such a
        link. None if they are too many.
        """
        labels = self.joined(self.heads < self.ground)[:-1]
        sizes = np.bincount(labels)
        grounded = np.bincount(labels[self.tails[self.heads == self.ground]], None, len(sizes)) > 0
        chosen = np.union1d(np.flatnonzero(~grounded & (sizes > 0)), [sizes.argmax()])
        return None if len(chosen) > MOST_PIECES else (labels == chosen[:, None], grounded[chosen])

    def totals(self, values: Array, chosen: Array) -> Array:
        """For each node, the sum of the values on those of its links."""
        ends = np.append(self.tails[chosen], self.heads[chosen])
        return np.bincount(ends, np.tile(values[chosen], 2), self.ground + 1)
