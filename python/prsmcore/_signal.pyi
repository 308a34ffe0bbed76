from prsmcore._base import Meter
from prsmcore._checks import Array
from prsmcore._losses import ScalarLoss
from prsmcore._prox import Entries
from prsmcore._rows import Rows

def chains(tails: Array, heads: Array, order: Array, n: int) -> tuple[Array, ...]: ...

class Graph:
    n: int
    size: int
    longest: int
    def __init__(
        self, n: int, nodes: Array, starts: Array, layers: Array, low: Array, high: Array
    ) -> None: ...
    def pulls(self, u: Array) -> tuple[Array, Array]: ...
    def side(self, w: Array, u: Array) -> tuple[float, float, float]: ...

class Nodes:
    def __init__(
        self,
        loss: ScalarLoss,
        y: Array,
        shares: Array,
        scale: Array,
        offset: Array,
        entries: Entries,
        has_entries: bool,
    ) -> None: ...
    def ranges(self) -> Array: ...
    def evaluate(self, w: Array, gradient: Array | None = None) -> tuple[float, ...]: ...
    def side(self, w: Array, pulls: Array, errors: Array, scaling: float) -> tuple[float, ...]: ...

class Layers:
    one_layer: bool
    def __init__(self, graph: Graph, meter: Meter, threads: int) -> None: ...
    def pose(
        self, metric: Array, pull: Array, entries: Entries | None, u: Array, cap: float
    ) -> None: ...
    def shift(self, change: Array) -> None: ...
    def sweep(self, count: int) -> Array: ...

def level_regions(
    graph: Graph, u: Array, metric: Array, pull: Array, entries: Entries | None, weightless: float
) -> Array: ...

class Rerouter:
    def __init__(self, graph: Graph) -> None: ...
    def mended(self, given: Array, least: Array, most: Array) -> Array: ...

class Band:
    n: int
    m: int
    width: int
    def __init__(self, D: Rows) -> None: ...
    def nearest(self, w: Array, metric: Array, level: Array, weights: Array) -> Array: ...

def band_side(
    D: Rows, w: Array, strengths: Array, u: Array
) -> tuple[float, float, float, float]: ...

class Barrier:
    iterations: int
    arrived: bool
    def __init__(self, band: Band, meter: Meter) -> None: ...
    def minimize(
        self,
        metric: Array,
        pull: Array,
        level: Array,
        low: Array,
        high: Array,
        units: Array,
        spread: float,
        goal: float,
        tol: float,
    ) -> tuple[Array, Array, float]: ...
    def bends(self) -> Array: ...
