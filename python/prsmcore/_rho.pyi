from prsmcore._checks import Array

def move_factors(
    factors: Array,
    active: Array,
    rows: Array,
    wanted: Array,
    pace: float,
    lowest: float,
    highest: float,
    coupled: bool,
    too_few: float,
) -> bool: ...
