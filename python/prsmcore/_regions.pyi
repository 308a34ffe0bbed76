from prsmcore._checks import Array
from prsmcore._graph import Graph

def level_regions(
    graph: Graph, u: Array, metric: Array, pull: Array, table: Array | None, weightless: float
) -> Array: ...
