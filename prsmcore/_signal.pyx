"""The signal engine's kernels: the prox of chains, graphs and bands, and their proofs.

The included files share one namespace.
"""

import numpy as np

cimport cython
from libc.float cimport DBL_MAX, LDBL_EPSILON
from libc.math cimport INFINITY, fabs, trunc
from libc.stdint cimport int32_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from prsmcore._base cimport EPSILON, ROUNDING, Crew, Meter
from prsmcore._losses cimport TILE, ScalarLoss, row_gaps
from prsmcore._prox cimport (
    Entries, Entry, Values, at, entry_at, entry_clip, entry_prox, entry_value, greatest_slope,
    least_slope, nearest_slope, skip, soft_threshold, values_of, worst_gap)
from prsmcore._rows cimport Buffer, Row, Rows, load, root_of, unite

include "signal/chain.pxi"
include "signal/graph.pxi"
include "signal/nodes.pxi"
include "signal/layers.pxi"
include "signal/regions.pxi"
include "signal/routes.pxi"
include "signal/band.pxi"
include "signal/barrier.pxi"
