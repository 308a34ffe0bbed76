"""The x1 steps of the paper and of the methods that it compares with."""

from .batch import Batch
from .epoch import EpochStep
from .linearized import MiniBatchStep, SampledStep
