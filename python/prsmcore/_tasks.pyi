from prsmcore._checks import Array
from prsmcore._meter import Meter

def sweep_tasks(
    G: Array,
    state: Array,
    strengths: Array,
    ridges: Array,
    goal: float,
    most_sweeps: int,
    meter: Meter,
) -> None: ...
