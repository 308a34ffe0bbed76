from typing import Any, NamedTuple

from prsmcore._checks import Array

class Csr(NamedTuple):
    data: Array
    indices: Array
    indptr: Array
    shape: tuple[int, int]

class Coded(NamedTuple):
    numbers: Any
    codes: Array
    p: int
    @property
    def shape(self) -> tuple[int, int]: ...

def readable(X: Any) -> bool: ...

class Rows:
    n: int
    p: int
    size: int
    longest: int
    sparse: bool
    canonical: bool
    is_identity: bool
    def __init__(self, X: Any, start: int = 0, stop: int | None = None) -> None: ...
    def matrix(self) -> Any: ...
    def part(self, start: int, stop: int) -> Rows: ...
    def term_sizes(self, v: Array, transposed: bool) -> Array: ...
    def times(self, w: Array) -> Array: ...
    def transposed_times(self, factors: Array) -> Array: ...
