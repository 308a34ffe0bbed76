"""What every kernel may use: vector primitives, the clock, threads, rules and linear solves."""

import os

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.pythread cimport (
    NOWAIT_LOCK, WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock,
    PyThread_release_lock, PyThread_type_lock)
from cpython.time cimport perf_counter
from libc.math cimport INFINITY, fabs, sqrt
from libc.stddef cimport ptrdiff_t
from libc.string cimport memcpy
from scipy.linalg.cython_lapack cimport dposv, dpotrf

from prsmcore._threads import start_helper

include "base/simd.pxi"
include "base/bound.pxi"
include "base/rules.pxi"
include "base/meter.pxi"
include "base/crew.pxi"
include "base/anderson.pxi"
include "base/solvers.pxi"
