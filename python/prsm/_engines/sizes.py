"""The sizes by which the splitting and the direct engine both begin a working set."""

from math import sqrt

from .._hessians.dense import QUICK_SIZE
from .._model import Dataset

FEW_COLUMNS = 200  # up to here, a Hessian of all the columns is as quick as choosing among them
TALL = 4  # rows for each column, from which most columns end up in the model
SMALLEST_FIRST_SET = 50  # a round's Python outweighs a smaller model
GRAM_PER_PASS = 20  # times p: the squared size of a set whose Gram matrix costs about one pass
COLUMNS_PER_ROW = 1.5  # n columns can fit anything, and a few more leave a choice
NEARLY_SQUARE = 3  # the ratio of the sides within which most variables may enter at once
MOST_VIOLATE = 0.7  # the share of violators that says that they will


def first_set_size(data: Dataset) -> int:
    return int(max(SMALLEST_FIRST_SET, min(sqrt(GRAM_PER_PASS * data.p), COLUMNS_PER_ROW * data.n)))


def is_nearly_square(data: Dataset) -> bool:
    return 1 / NEARLY_SQUARE < data.layout.size / data.n < NEARLY_SQUARE


def has_a_factor(data: Dataset) -> bool:
    """Whether a Hessian of all the columns repays its factor."""
    return data.columns <= FEW_COLUMNS or TALL * data.p <= min(data.n, TALL * QUICK_SIZE)
