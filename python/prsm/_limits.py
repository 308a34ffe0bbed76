"""Refuses an allocation that cannot fit, before it is tried."""

import os
from functools import cache
from pathlib import Path


@cache
def memory() -> float:
    """The bytes of memory that this process may count on."""
    limit = 8e9
    if hasattr(os, "sysconf"):
        limit = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    container = Path("/sys/fs/cgroup/memory.max")
    text = container.read_text().strip() if container.exists() else ""
    return min(limit, float(text)) if text.isdigit() else limit


def require_square(size: int, copies: int, purpose: str) -> None:
    needed = 8.0 * copies * size * size
    if needed > memory() / 2:
        raise MemoryError(
            f"{purpose} needs {size:,} x {size:,} matrices, {needed / 1e9:,.1f} GB in all, and "
            f'this machine has {memory() / 1e9:,.1f} GB; use method="auto" or "ss-prsm", which '
            "need no such matrix"
        )
