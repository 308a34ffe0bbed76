import os

import pytest

from prsmcore import _base

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(params=_base.available())
def simd(request):
    """Runs a test on each instruction set that this CPU has."""
    _base.use(request.param)
    yield
    _base.use(os.environ.get("PRSM_SIMD") or _base.available().pop())
