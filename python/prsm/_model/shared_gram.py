"""Under the squared loss, a fold's Gram matrix is the whole one less that of its held-out rows."""

import threading
from dataclasses import dataclass, field

import numpy as np

from prsmcore import _rows
from prsmcore._checks import Array
from prsmcore._machine import cores

from .._base.budget import Budget
from .._design import GramRequest
from .dataset import Dataset

# The terms of the whole matrix, and so its rounding, may be this many times the fold's own.
LARGEST_TERMS = 2
ROUNDING_FACTOR = 2 * LARGEST_TERMS**2  # of an entry: two such matrices are subtracted


@dataclass
class SharedGram:
    """Of a dataset in memory, formed by whichever thread first asks for it."""

    whole: Dataset
    lock: threading.Lock = field(default_factory=threading.Lock)
    sums: Array | None = None

    def serves(self, part: Dataset) -> bool:
        """Whether `part` just leaves out some rows, and loses few digits to the subtraction."""
        own, kept = _weights(self.whole), _weights(part)
        if not ((kept == own) | (kept == 0)).all():
            return False
        terms = self.whole.term_sizes + part.layout.pack(np.abs(self.whole.center - part.center))
        terms = terms * np.sqrt(self.whole.weight / part.weight)
        return bool((terms * part.live <= LARGEST_TERMS * part.term_sizes).all())

    def of(self, part: Dataset, budget: Budget) -> Array:
        """The mean Gram matrix of that dataset's centred columns and its intercept."""
        budget.spend(1)  # whichever fold forms the whole matrix
        own = _weights(self.whole)
        left_out = self._sums(own - _weights(part), budget)
        with self.lock:
            if self.sums is None:
                self.sums = self._sums(own, budget)
        G = (self.sums - left_out) / part.weight
        shift, ones = part.layout.pack(part.center - self.whole.center), part.layout.intercept_index
        G -= np.outer(shift, G[ones])
        G -= np.outer(G[:, ones], shift)
        return G * np.outer(part.live, part.live)

    def _sums(self, weights: Array, budget: Budget) -> Array:
        data = self.whole
        request = GramRequest(
            np.arange(data.p), data.center, data.scale, parts=cores(), threads=budget.threads
        )
        G = data.store.whole().gram(weights, request)
        _rows.symmetrize(G, np.sqrt(data.mean_squares))
        return G


def _weights(data: Dataset) -> Array:
    return data.store.whole().sample_weights()
