"""Keeps the rows of X, y and the other vectors together. They are always paired by position."""

from typing import Any

import numpy as np

from .._base.matrices import is_dask
from .._base.notices import warn


def row_labels(value: Any) -> Any:
    """The index of a pandas object in memory, and None for anything else."""
    if value is None or type(value) is np.ndarray:
        return None
    index = None if is_dask(value) else getattr(value, "index", value)
    return index if hasattr(index, "get_indexer") and index is not value else None


def warn_of_reordered_rows(**values: Any) -> None:
    warn_of_reordered_labels({name: row_labels(value) for name, value in values.items()})


def warn_of_reordered_labels(indexes: dict[str, Any]) -> None:
    """Two indexes with the same labels in different orders show that one was sorted or shuffled."""
    given = [(name, index) for name, index in indexes.items() if index is not None]
    for k, (name, index) in enumerate(given):
        for earlier in (earlier for earlier, other in given[:k] if _is_reordered(index, other)):
            warn(
                f"the index of {name} holds the labels of that of {earlier} in another order, but "
                f"rows are paired by position; pass {name}.loc[{earlier}.index] to pair them by "
                f"label, or {name}.to_numpy() if the positions are right"
            )
            return


def _is_reordered(index: Any, other: Any) -> bool:
    if len(index) != len(other) or index.nlevels != other.nlevels or index.equals(other):
        return False
    return bool(index.isin(other).all() and other.isin(index).all())


def in_one_order(*values: Any, computed: Any) -> tuple[Any, ...]:
    """The same values, on which `computed` may be computed alone and still match their rows.

    Dask's shuffle orders the rows anew each time that it runs, so it must run only once for all.
    """
    if not (is_dask(computed) and sum(map(is_dask, values)) > 1):
        return values
    from .cluster import pinned

    return pinned(values, computed)


def computed_together(*values: Any) -> list[Any]:
    """The values in memory. The lazy ones come from one run, so their rows stay aligned."""
    if not any(map(is_dask, values)):
        return list(values)
    import dask

    from .cluster import as_array

    lazy = {k: as_array(value) for k, value in enumerate(values) if is_dask(value)}
    (found,) = dask.compute(lazy, optimize_graph=False)
    return [found.get(k, value) for k, value in enumerate(values)]


def columns_of(Y: Any) -> list[Any]:
    """Its columns. Lazy ones keep sharing the tasks of the frame that they came from."""
    if is_dask(Y):
        from .cluster import as_array

        Y = as_array(Y)
    return [Y[:, k] for k in range(Y.shape[1])]
