"""What work on a matrix costs, counted in multiply-adds inside BLAS."""

from dataclasses import dataclass
from math import inf

DENSE_ENTRY_COST = 20  # a pass waits for memory, which BLAS on a tile does not
GATHER_COST = 50  # of copying one entry into a tile for BLAS
SCATTERED_ROW_COST = 500  # of reaching a sparse row, whatever its length


def tiled_gram_row(width: int) -> float:
    """The cost of adding one row to a Gram matrix by way of a dense tile."""
    return width * width + GATHER_COST * width


@dataclass(frozen=True)
class Cost:
    """A matrix's shape and prices, from which the solver chooses its linear algebra."""

    n: int
    p: int
    entries: int  # that are stored
    per_entry: float  # of using one entry in a pass
    per_pair: float = inf  # of adding a pair of entries straight into a Gram matrix

    def __add__(self, other: "Cost") -> "Cost":
        """The cost of two blocks of rows. If their storages differ, the denser sets the prices."""
        prices = self if self.per_pair >= other.per_pair else other
        n = self.n + other.n
        entries = self.entries + other.entries
        return Cost(n, self.p, entries, prices.per_entry, prices.per_pair)

    @property
    def of_pass(self) -> float:
        return self.per_entry * self.entries

    @property
    def pass_work(self) -> float:
        """The dense entries that take as long as a pass: the kernels' unit of work."""
        return self.of_pass / DENSE_ENTRY_COST

    def row_entries(self, n_columns: int) -> float:
        """How many entries a row has within that many columns."""
        return self.entries / max(self.n, 1) * (n_columns / self.p)

    def scattered_gram_row(self, n_columns: int) -> float:
        return inf if self.per_pair == inf else self.per_pair * self.row_entries(n_columns) ** 2

    def prefers_scatter(self, n_columns: int) -> bool:
        return self.scattered_gram_row(n_columns) < tiled_gram_row(n_columns)

    def gram_row(self, n_columns: int, width: int) -> float:
        """The cost of adding one row's entries in that many columns to a Gram matrix this wide."""
        return min(tiled_gram_row(width), self.scattered_gram_row(n_columns) + SCATTERED_ROW_COST)

    @property
    def is_sparse(self) -> bool:
        """Whether a row stores its own columns, so that work on it skips all the others."""
        return self.per_pair < inf
