"""The rows of a matrix, and the passes over them. Pickles name this module."""

from collections import namedtuple

import numpy as np
import scipy.sparse as sp

cimport cython
from cpython.buffer cimport PyBUF_STRIDED_RO, PyBuffer_Release, PyObject_GetBuffer
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport INFINITY, exp, fabs
from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t, uint16_t, uint64_t
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dsyrk, ssyrk

from prsmcore._base cimport BYTES, DOUBLES, FETCH, FLOATS, SIGNED_BYTES, simd, weighted_sum
from prsmcore._losses cimport TILE, ScalarLoss

include "rows/view.pxi"
include "rows/products.pxi"
include "rows/passes.pxi"
include "rows/columns.pxi"
include "rows/fusion.pxi"
include "rows/batches.pxi"
