import os

import pytest

from prsmcore import _simd

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(params=_simd.available())
def simd(request):
    """Runs a test on each instruction set that this CPU has."""
    _simd.use(request.param)
    yield
    _simd.use(os.environ.get("PRSM_SIMD") or _simd.available().pop())
