from prsmcore._checks import Array

CONSTANTS: dict[str, float]

def sum_rounding(count: float) -> float: ...
def loss_rounding(loss: float, predictor_error: float, curvature_scale: float) -> float: ...
def total_gap(
    loss: float,
    loss_gap: float,
    growths: float,
    penalty: float,
    penalty_gap: float,
    predictor_part: float,
    row_length: float,
    row_part: float,
) -> float: ...
def allowed_violations(tol: float, terms: Array, lengths: Array, least: Array) -> Array: ...
