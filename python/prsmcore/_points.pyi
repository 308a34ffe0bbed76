from prsmcore._checks import Array

class Points:
    proved: int
    coefs: Array
    intercepts: Array
    splits: Array
    pulls: Array
    rounds: Array
    records: Array
    def __init__(self, count: int, p: int, m: int) -> None: ...
