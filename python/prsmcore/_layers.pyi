from prsmcore._checks import Array
from prsmcore._graph import Graph
from prsmcore._meter import Meter

class Layers:
    direct: bool
    def __init__(self, graph: Graph, meter: Meter, threads: int) -> None: ...
    def pose(
        self, metric: Array, pull: Array, table: Array | None, u: Array, cap: float
    ) -> None: ...
    def sweep(self, count: int) -> Array: ...
