"""Opens the pickles of earlier releases, which name their modules and hold private objects.

Public names map to themselves. Private classes map to plain holders, from which a `Problem` reads
its arguments. Those pickles also name `prsm._losses.named`, `prsmcore._rows.restore` and the
classes of `prsmcore._losses`, whose fields Cython checks: all three stay as they are.
"""

import sys
from types import ModuleType
from typing import Any

import numpy as np

from ._base.matrices import dense_matrix, is_sparse, sparse_matrix
from ._design import Inputs
from ._terms.base import On, Sum, Through

PUBLIC = {
    "_cross_validation": "CrossValidation cross_validate",
    "_observers": "Progress",
    "_operators": "chain differences graph grid",
    "_path": "Path path",
    "_penalties": "L1 Box GeneralizedL1 GroupL2 LatentGroupL2 LinearConstraint Penalty Ridge",
    "_problem": "Problem elastic_net fused_lasso generalized_lasso group_lasso lasso "
    "sparse_logistic",
    "_result": "ConvergenceWarning Result load",
    "_solve": "solve",
}


class Holder:
    """Takes whatever a private object was pickled with."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __getattr__(self, name: str) -> Any:
        """Tells type checkers that the attributes come from the pickle."""
        raise AttributeError(name)


class OldBlock:
    """Checked rows: y is -1 or +1 under a classification loss."""

    def __init__(self, X: Any, y: Any, weights: Any, offset: Any, kernel: Any) -> None:
        self.inputs = Inputs(X.matrix(), y, weights, offset)


class OldMemoryStore(Holder):
    def inputs(self, loss: Any) -> Inputs:
        inputs = self.block.inputs
        return inputs._replace(y=loss.decode(inputs.y, self.classes))


class OldMappedStore(Holder):
    def inputs(self, loss: Any) -> Inputs:
        return Inputs(self.X, *self.vectors)


class OldDaskStore(Holder):
    """Its delayed blocks are OldBlocks, or calls of `_old_build`."""

    def inputs(self, loss: Any) -> Inputs:
        import dask
        import dask.array as da

        def joined(k: int, sample: Any) -> Any:
            if sample is None:
                return None
            parts = [
                da.from_delayed(block.inputs[k], (n, *sample.shape[1:]), meta=sample[:0])
                for block, n in zip(self.blocks, self.chunks)
            ]
            return da.concatenate(parts)

        (first,) = dask.compute(self.blocks[0])
        inputs = Inputs(*(joined(k, sample) for k, sample in enumerate(first.inputs)))
        classes = vars(self).get("classes")
        return inputs._replace(y=loss.decode(inputs.y, classes))


def _old_build(
    X: Any, y: Any, weights: Any, offset: Any, loss: str, threshold: float, classes: Any
) -> Holder:
    X = sparse_matrix("X", X) if is_sparse(X) else dense_matrix("X", X)
    y = y if classes is None else np.where(y == classes[1], 1.0, -1.0)
    block = Holder()
    vars(block)["inputs"] = Inputs(X, y, weights, offset)
    return block


def _old_join(*blocks: Any) -> Any:
    from ._design.cluster import join_columns

    return join_columns(*blocks)


class OldData(Holder):
    def upgraded(self, state: dict[str, Any]) -> dict[str, Any]:
        """The state of the Problem that held this, in version 2."""
        arguments = self.store.inputs(self.loss)._asdict() | {
            "loss": self.loss.name,
            "threshold": self.loss.parameters.threshold,
            "intercept": self.intercept,
            "penalty": state["_penalty"],
        }
        if state["_coupling"] is not None:
            names = "A", "B", "b", "X1", "X2"
            arguments |= {name: getattr(state["_coupling"], name) for name in names}
        private = "_data", "_coupling", "_penalty", "_assembly"
        attributes = {name: value for name, value in state.items() if name not in private}
        return {"version": 2, "arguments": arguments, "attributes": attributes}


PRIVATE: dict[str, dict[str, Any]] = {
    "_assembly": {"Assembly": Holder, "Coupling": Holder},
    "_data": {},
    "_data.block": {"Block": OldBlock},
    "_data.cluster": {"DaskStore": OldDaskStore, "_build": _old_build, "_join": _old_join},
    "_data.data": {"Data": OldData},
    "_data.stores": {"MemoryStore": OldMemoryStore, "MappedStore": OldMappedStore},
    "_functions": {},
    "_functions.custom": {"Custom": Holder},
    "_functions.groups": {"Groups": Holder},
    "_functions.separable": {"Separable": Holder},
    "_functions.stacked": {"Pair": Holder},
    "_penalties": {"Sum": Sum, "Part": Holder},
    "_splitting": {"Splitting": Holder},
    "_terms.compose": {"On": On, "Through": Through},  # where release 1.1 had them
}


def install(public: dict[str, Any]) -> None:
    for name in PUBLIC.keys() | PRIVATE.keys():
        module = sys.modules[f"prsm.{name}"] = ModuleType(f"prsm.{name}")
        vars(module).update({key: public[key] for key in PUBLIC.get(name, "").split()})
        vars(module).update(PRIVATE.get(name, {}))
