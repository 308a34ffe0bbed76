"""The losses, and their side of a dual point. Pickles name this module."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, NAN, erfc, exp, expm1, fabs, log, log1p, pow, sqrt
from libc.string cimport memcpy, memset
from scipy.linalg.cython_lapack cimport dposv, dpotri

from prsmcore._base cimport LARGEST_EXPONENT, ROUNDING, dot, simd, sum_rounding, weighted_sum

from prsmcore._checks import choice

include "losses/scalar.pxi"
include "losses/trials.pxi"
include "losses/arrays.pxi"
include "losses/duals.pxi"
include "losses/softmax.pxi"
include "losses/risk.pxi"
