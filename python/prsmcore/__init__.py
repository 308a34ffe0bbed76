"""Compiled kernels for Peaceman-Rachford splitting, on plain arrays."""

from prsmcore import _machine
from prsmcore._api import (
    group_soft_threshold,
    snapshot_pass,
    soft_threshold,
    svrg_inner,
    update_multiplier,
)

__all__ = [
    "group_soft_threshold",
    "snapshot_pass",
    "soft_threshold",
    "svrg_inner",
    "update_multiplier",
]

_machine.let_the_heap_keep_arrays()
