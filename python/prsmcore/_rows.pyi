from typing import Any

from prsmcore._checks import Array

def readable(X: Any) -> bool: ...

class Rows:
    n: int
    p: int
    size: int
    longest: int
    sparse: bool
    canonical: bool
    def __init__(self, X: Any, start: int = 0, stop: int | None = None) -> None: ...
    def part(self, start: int, stop: int) -> Rows: ...
    def times(self, w: Array) -> Array: ...
    def transposed_times(self, factors: Array) -> Array: ...
