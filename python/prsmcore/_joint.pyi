from typing import Any

from prsmcore._checks import Array
from prsmcore._fit import Fit
from prsmcore._meter import Meter

class JointFit(Fit):
    def __init__(self, data: Any, meter: Meter, source: Any) -> None: ...

def settle_softmax(
    T: Array, y: Array, shares: Array, intercepts: Array
) -> tuple[Array, float, float, float, float]: ...
def center_sums(sums: Array, slopes: Array, center: Array, live: Array, out: Array) -> None: ...
