"""The direct engine: Newton's rounds by an active set or by sweeps, along a whole path.

Begin with direct/rounds.pxi. The included files share one namespace.
"""

import numpy as np

cimport cython
from cpython.time cimport perf_counter
from libc.math cimport INFINITY, NAN, exp, fabs, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport qsort
from libc.string cimport memcmp, memcpy, memmove, memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri

from prsmcore._base cimport (
    DOUBLES, EPSILON, EXACT_PENALTY, EXACT_SCALING, FIRST_WEIGHT, FLOATS, MOST_TRIALS,
    NEAR_THE_L1_BOUND, ROOM_SHARE, ROUNDING, SLOW, STALE_DRIFT, SUM_ROUNDING, UNPROVED, Anderson,
    Crew, Meter, allowed_violation, backward, bfgs_pays, descends, dot, error_falls, forward,
    loss_rounding, next_majorant_weight, reweighted, simd, step_cut, sum_rounding, total_gap)
from prsmcore._losses cimport (
    TILE, FenchelSums, Neighbourhood, ScalarLoss, add_fenchel_sums, fill_rooms)
from prsmcore._prox cimport (
    Entries, Entry, Values, at, entry_at, entry_clip, entry_gap, entry_prox, entry_value,
    entry_violation, is_active, nearest_slope, shrink, soft_threshold, worst_gap)
from prsmcore._rows cimport (
    CURVATURE, ROW_SUMS, SLOPE, SQUARED_SLOPE, VALUE, Buffer, Fusion, Row, RowValues, Rows,
    add_losses, column_dots, column_of, first_of, load, sweep_rows, widen)

from prsmcore._rows import entries_by_column

include "direct/ranks.pxi"
include "direct/table.pxi"
include "direct/lines.pxi"
include "direct/free.pxi"
include "direct/fit.pxi"
include "direct/tall.pxi"
include "direct/wide.pxi"
include "direct/callback_fit.pxi"
include "direct/quadratic.pxi"
include "direct/groups.pxi"
include "direct/factor.pxi"
include "direct/gram.pxi"
include "direct/active_set.pxi"
include "direct/ranked_steps.pxi"
include "direct/sweeps.pxi"
include "direct/row_space.pxi"
include "direct/cheapest.pxi"
include "direct/tasks.pxi"
include "direct/screen.pxi"
include "direct/proof.pxi"
include "direct/trail.pxi"
include "direct/points.pxi"
include "direct/rounds.pxi"
include "direct/tangents.pxi"
