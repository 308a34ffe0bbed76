"""Stores and multiplies X. A Design is one way to store rows; a Store is where they live."""

from . import coded, sparse
from .base import Columns, Design
from .block import Block
from .centering import Centering
from .cost import Cost
from .gram import GramRequest
from .reading import add_offset, linear_predictor, open_store
from .stores import Inputs, Store
from .table import Table, match_table, read_table
