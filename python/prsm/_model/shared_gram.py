"""Under the squared loss, a fold's Gram matrix is the whole one less that of its held-out rows."""

import threading
from dataclasses import dataclass, field

import numpy as np

from prsmcore._checks import Array

from .._base.budget import Budget
from .._design import Block
from .data_fit import DataFit
from .dataset import Dataset

# The terms of the whole matrix, and so its rounding, may be this many times the fold's own.
LARGEST_TERMS = 2
ROUNDING_FACTOR = 2 * LARGEST_TERMS**2  # of an entry: two such matrices are subtracted


@dataclass
class SharedGram:
    """The Gram matrix of a dataset in memory, formed by whichever thread first asks for it."""

    whole: Dataset
    lock: threading.Lock = field(default_factory=threading.Lock)
    gram: Array | None = None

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
        f, columns = DataFit(self.whole, self.whole.layout, budget), np.arange(part.p)
        kept = {id(own): block for own, block in zip(self.whole.store.blocks, part.store.blocks)}

        def left_out(block: Block) -> Array:
            return block.sample_weights() - kept[id(block)].sample_weights()

        with budget.uncounted():
            rest = f.gram(left_out, columns, 1.0, 0.0, False)
            with self.lock:
                if self.gram is None:
                    self.gram = f.gram(Block.sample_weights, columns, 1.0, 0.0, False)
        G = (self.gram - rest) * (self.whole.weight / part.weight)
        shift, ones = part.layout.pack(part.center - self.whole.center), part.layout.intercept_index
        G -= np.outer(shift, G[ones])
        G -= np.outer(G[:, ones], shift)
        return G * np.outer(part.live, part.live)


def _weights(data: Dataset) -> Array:
    return data.store.whole().sample_weights()
