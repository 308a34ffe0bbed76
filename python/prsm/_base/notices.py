"""Warns at the line of the user's own call, however deep inside prsm the cause is found."""

import inspect
import warnings
from types import FrameType


def warn(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame and _is_ours(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def _is_ours(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).partition(".")[0] == "prsm"
