"""Losses that are no sum of functions of one number from each row."""

from .base import JointDataset
from .cox import CoxDataset, CoxFit
from .outputs import OutputsDataset, OutputsFit
