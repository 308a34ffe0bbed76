from prsmcore._checks import Array

def adapt_levels(
    levels: Array,
    pinned: Array,
    rows: Array,
    wanted: Array,
    pace: float,
    lowest: float,
    highest: float,
    coupled: bool,
) -> bool: ...
