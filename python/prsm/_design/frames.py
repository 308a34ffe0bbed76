"""One view of the columns of a pandas, polars or Arrow table. It imports none of them."""

import sys
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

from prsmcore._checks import Array

from .._base.matrices import sparse_matrix

# A "bag" is declared to hold levels, as a category is, but has no order of its own.
Kind = Literal["number", "category", "bag", "text", "date", "other"]
Factor = tuple[Array, list[Any]]  # each row's index among the levels, or -1; and those levels

OF_OBJECTS: dict[str, Kind] = {  # by pandas' own names for what a column of objects holds
    **dict.fromkeys(("floating", "integer", "mixed-integer-float"), "number"),
    **dict.fromkeys(("decimal", "boolean", "empty"), "number"),
    **dict.fromkeys(("date", "datetime", "datetime64", "time", "period"), "date"),
    **dict.fromkeys(("timedelta", "timedelta64"), "date"),
    "complex": "other",
}


def unreadable(name: str) -> ValueError:
    return ValueError(f"column {name!r} holds neither real numbers nor text; convert it")


class Frame(ABC):
    labels: list[Any]  # of the columns

    def __init__(self, table: Any) -> None:
        self.table = table
        self.n = len(table)
        self._factors: dict[int, Factor] = {}

    @cached_property
    def kinds(self) -> list[Kind]:
        return self._kinds()

    @abstractmethod
    def _kinds(self) -> list[Kind]:
        """The kind of each column."""

    @abstractmethod
    def numbers(self, columns: list[int]) -> Any:
        """An array or a CSR matrix, with NaN where a value is missing."""

    @abstractmethod
    def _factor(self, j: int) -> Factor:
        """A category keeps its own levels, in their order. Any other column has those it holds."""

    @abstractmethod
    def is_ordered(self, j: int) -> bool:
        """Whether a category's type says that its levels lie in an order."""

    def factor(self, j: int) -> Factor:
        if j not in self._factors:
            try:
                codes, levels = self._factor(j)
                hash(tuple(levels))
            except (TypeError, ValueError, NotImplementedError) as error:
                raise unreadable(str(self.labels[j])) from error
            narrow = np.min_scalar_type(-1 - len(levels))
            self._factors[j] = codes.astype(narrow, copy=False), levels
        return self._factors[j]

    def row(self, i: Any) -> Any:
        """What the user calls it."""
        return i


class PandasFrame(Frame):
    def __init__(self, table: Any) -> None:
        super().__init__(table)
        self.labels = list(table.columns)
        self.dtypes = list(table.dtypes)

    def _kinds(self) -> list[Kind]:
        return [self._kind(j, dtype) for j, dtype in enumerate(self.dtypes)]

    def _kind(self, j: int, dtype: Any) -> Kind:
        if hasattr(dtype, "pyarrow_dtype"):
            return _arrow_kind(dtype.pyarrow_dtype)
        if dtype.kind in "biuf":
            return "number"
        if dtype.name == "category":
            return "category"
        if dtype.kind in "mM":
            return "date"
        pandas, column = sys.modules["pandas"], self.table.iloc[:, j]
        held = pandas.api.types.infer_dtype(column)
        if held.startswith("mixed") and not any(isinstance(v, str | bytes) for v in column):
            numeric = all(hasattr(type(v), "__float__") for v in column.dropna())
            return "number" if numeric else "other"
        return OF_OBJECTS.get(held, "text")

    def numbers(self, columns: list[int]) -> Any:
        dtypes = [self.dtypes[j] for j in columns]
        sparse = np.array([getattr(dtype, "fill_value", None) == 0 for dtype in dtypes])
        part = self.table if columns == [*range(len(self.dtypes))] else self.table.iloc[:, columns]
        if sparse.all():
            return sparse_matrix("X", part)
        if sparse.any():
            halves = [np.array(columns)[chosen].tolist() for chosen in (sparse, ~sparse)]
            both = sp.hstack([sp.csr_matrix(self.numbers(half)) for half in halves], "csr")
            return both[:, np.argsort(np.argsort(~sparse, kind="stable"))].sorted_indices()
        if all(isinstance(dtype, np.dtype) and dtype.kind != "O" for dtype in dtypes):
            return part.to_numpy(np.result_type(*set(dtypes)))
        return np.column_stack([c.to_numpy(float, na_value=np.nan) for _, c in part.items()])

    def _factor(self, j: int) -> Factor:
        column = self.table.iloc[:, j]
        if hasattr(column.dtype, "pyarrow_dtype"):
            return _arrow_factor(column.array.__arrow_array__())
        if column.dtype.name == "category":
            return column.array.codes, list(column.array.categories)
        codes, levels = column.factorize()
        return codes, levels.tolist()

    def is_ordered(self, j: int) -> bool:
        return bool(getattr(self.dtypes[j], "pyarrow_dtype", self.dtypes[j]).ordered)

    def row(self, i: Any) -> Any:
        return self.table.index[i]


class PolarsFrame(Frame):
    def __init__(self, table: Any) -> None:
        super().__init__(table)
        self.labels = table.columns
        self.polars = sys.modules["polars"]

    def _kinds(self) -> list[Kind]:
        return [self._kind(dtype) for dtype in self.table.dtypes]

    def _kind(self, dtype: Any) -> Kind:
        polars = self.polars
        if dtype.is_numeric() or dtype in (polars.Boolean, polars.Null):
            return "number"
        if dtype in (polars.Enum, polars.Categorical):
            return "category" if dtype == polars.Enum else "bag"
        return "text" if dtype == polars.String else "date" if dtype.is_temporal() else "other"

    def numbers(self, columns: list[int]) -> Any:
        part, polars = self.table[:, columns], self.polars
        single = all(dtype == polars.Float32 for dtype in part.dtypes)
        return (part if single else part.cast(polars.Float64)).to_numpy()

    def _factor(self, j: int) -> Factor:
        column, polars = self.table.to_series(j), self.polars
        if column.dtype == polars.Enum:
            levels, codes = column.dtype.categories, column.to_physical()
        else:  # a Categorical's own codes are shared between columns, and mean no order
            column = column.cast(polars.String) if column.dtype == polars.Categorical else column
            levels, codes = column.drop_nulls().unique().sort(), column.rank("dense") - 1
        return codes.cast(polars.Int32).fill_null(-1).to_numpy(), levels.to_list()

    def is_ordered(self, j: int) -> bool:
        return True  # only an Enum is a category


class ArrowFrame(Frame):
    def __init__(self, table: Any) -> None:
        super().__init__(table)
        self.labels = table.schema.names

    def _kinds(self) -> list[Kind]:
        return [_arrow_kind(dtype) for dtype in self.table.schema.types]

    def numbers(self, columns: list[int]) -> Any:
        each = [self.table.column(j) for j in columns]
        dtype = "float32" if all(c.type == "float32" for c in each) else "float64"
        return np.column_stack([np.asarray(c.cast(dtype, safe=False)) for c in each])

    def _factor(self, j: int) -> Factor:
        return _arrow_factor(self.table.column(j))

    def is_ordered(self, j: int) -> bool:
        return bool(self.table.schema.types[j].ordered)


def _arrow_kind(dtype: Any) -> Kind:
    types = sys.modules["pyarrow"].types
    if types.is_temporal(dtype):
        return "date"
    if types.is_dictionary(dtype):
        return "category"
    if types.is_primitive(dtype) or types.is_decimal(dtype):
        return "number"
    return "text" if str(dtype).endswith(("string", "string_view", "binary")) else "other"


def _arrow_factor(column: Any) -> Factor:
    if _arrow_kind(column.type) != "category":  # before version 15, pyarrow cannot encode twice
        column = column.dictionary_encode()
    if hasattr(column, "chunks"):
        column = column.unify_dictionaries().combine_chunks()
    return np.asarray(column.indices.cast("int32").fill_null(-1)), column.dictionary.to_pylist()


VIEWS: list[tuple[str, str, type[Frame]]] = [
    ("pandas", "DataFrame", PandasFrame),
    ("polars", "DataFrame", PolarsFrame),
    ("pyarrow", "Table", ArrowFrame),
    ("pyarrow", "RecordBatch", ArrowFrame),
]


def view(X: Any) -> Frame | None:
    """A view of a table in memory, and None for anything else."""
    if isinstance(X, np.ndarray):
        return None
    if isinstance(X, getattr(sys.modules.get("polars"), "LazyFrame", ())):
        raise ValueError("X is a polars LazyFrame; pass X.collect()")
    for library, name, kind in VIEWS:
        if isinstance(X, getattr(sys.modules.get(library), name, ())):
            return kind(X)
    return None
