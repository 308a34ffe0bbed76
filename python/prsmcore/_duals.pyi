from prsmcore._checks import Array
from prsmcore._losses import Loss

def predicted_slopes(loss: Loss, t: Array, y: Array, moves: Array) -> Array: ...
def rooms(loss: Loss, theta: Array, scaling: float, y: Array, cap: float) -> Array: ...
def descent_signs(loss: Loss, y: Array) -> Array: ...
def fenchel_sums(
    loss: Loss,
    t: Array,
    y: Array,
    weights: Array | None,
    total: float,
    thetas: Array,
    scaling: float,
    cap: float,
    reach: float,
) -> Array: ...
