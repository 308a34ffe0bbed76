from typing import Any

class Meter:
    def __init__(self, budget: Any, pass_work: float) -> None: ...
