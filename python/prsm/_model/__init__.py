"""Joins X, a loss and terms into min f(x1) + g(x2) subject to A x1 - x2 = b."""

from .assembly import assemble
from .coupling import Coupling
from .data_fit import DataFit, RowDual, Snapshot
from .dataset import Dataset
from .joint import CoxDataset, OutputsDataset
from .kinked_fit import KinkedFit
from .model import Model, term_variables
from .near_rows import NearRows
from .outline import Outline
from .row_values import KeptSlopes
from .shared_gram import SharedGram
from .splitting import Splitting
from .state import State
