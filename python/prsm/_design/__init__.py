"""Stores and multiplies X. A Design is one way to store rows; a Store is where they live."""

from . import blocks, coded, operator, sparse
from .base import Columns, Design
from .block import Block
from .centering import Centering
from .cost import Cost
from .gram import GramRequest
from .reading import add_offset, linear_predictor, open_store
from .rows import (
    columns_of,
    computed_together,
    in_one_order,
    row_labels,
    warn_of_reordered_labels,
    warn_of_reordered_rows,
)
from .stores import Inputs, Store
from .table import Table, match_table, read_table
