"""Refuses an allocation that cannot fit, before it is tried."""

import os
from functools import cache

from prsmcore._machine import memory_quota

ASSUMED_MEMORY = 8e9  # bytes, where the system does not say: a small laptop's
USABLE_SHARE = 1 / 2  # the rest is for X and for other programs


@cache
def memory() -> float:
    """The bytes of memory that this process may count on."""
    limit = ASSUMED_MEMORY
    if hasattr(os, "sysconf"):
        limit = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min(limit, memory_quota())


def square_bytes(size: int, copies: int) -> float:
    return 8.0 * copies * size * size


def require_square(size: int, copies: int, purpose: str) -> None:
    needed = square_bytes(size, copies)
    if needed > USABLE_SHARE * memory():
        raise MemoryError(
            f"{purpose} needs {size:,} x {size:,} matrices, {needed / 1e9:,.1f} GB in all, and "
            f'this machine has {memory() / 1e9:,.1f} GB; use method="auto" or "ss-prsm", which '
            "need no such matrix"
        )


def require_entries(count: int, purpose: str) -> None:
    if 8.0 * count > USABLE_SHARE**2 * memory():  # it is copied once
        raise MemoryError(
            f"{purpose} needs {8 * count / 1e9:,.1f} GB on this machine, which is too much"
        )


def refuse_beyond_memory(numbers: float, what: str, remedy: str) -> None:
    """Refuses an argument for which that many numbers would all be held at once."""
    if 8.0 * numbers > memory():
        raise ValueError(
            f"{what} would take {8 * numbers / 1e9:,.1f} GB, and this process may use "
            f"{memory() / 1e9:,.1f} GB; {remedy}"
        )
