from prsmcore._checks import Array
from prsmcore._losses import Loss

class Nodes:
    def __init__(
        self,
        loss: Loss,
        y: Array,
        shares: Array,
        scale: Array,
        offset: Array,
        table: Array,
        has_entries: bool,
    ) -> None: ...
    def ranges(self) -> Array: ...
    def evaluate(self, w: Array, gradient: Array | None = None) -> tuple[float, ...]: ...
    def side(self, w: Array, pulls: Array, errors: Array, scaling: float) -> tuple[float, ...]: ...
