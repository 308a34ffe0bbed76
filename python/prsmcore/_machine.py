"""What this process may use of the machine: its cores, and its container's quotas."""

import os
from contextlib import suppress
from functools import cache
from math import ceil, inf
from pathlib import Path

import numpy as np

CGROUPS = Path("/sys/fs/cgroup")
KEPT_BYTES = 16_000_000  # covers the vectors of a million rows


def _folders(controller: str) -> list[Path]:
    """This process's cgroup and its ancestors, under either version: a limit on any one binds."""
    folders = [CGROUPS, CGROUPS / controller]
    with suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(group.lstrip("/"))
                root = CGROUPS / controller if controllers else CGROUPS
                folders += [root / part for part in (own, *own.parents)]
    return folders


def _numbers(*paths: Path) -> list[float]:
    """The positive numbers in these files; none if one is absent, or says that nothing binds."""
    try:
        numbers = [float(word) for path in paths for word in path.read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


def memory_quota() -> float:
    """The bytes that a container, or a limit on its address space, allows this process."""
    names = "memory.max", "memory.limit_in_bytes"
    limits = (_numbers(folder / name) for folder in _folders("memory") for name in names)
    return min([_address_space(), *(numbers[0] for numbers in limits if numbers)])


def _address_space() -> float:
    try:
        import resource
    except ImportError:  # on Windows
        return inf
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return inf if limit == resource.RLIM_INFINITY else limit


@cache
def _cpu_quota() -> float:
    quotas = [
        _numbers(folder / "cpu.max")
        or _numbers(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        for folder in _folders("cpu")
    ]
    return min((pair[0] / pair[1] for pair in quotas if len(pair) == 2), default=inf)


def cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    count = len(affinity(0)) if affinity else os.cpu_count() or 1
    return ceil(min(count, _cpu_quota()))


def environment_limit() -> float:
    """OMP_NUM_THREADS, by which joblib and Dask limit their workers."""
    first = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return int(first) if first.isdecimal() and int(first) else inf


def let_the_heap_keep_arrays() -> None:
    """Frees one large block that was never touched.

    glibc hands freed memory back to the system, beyond twice the largest block that it has seen
    freed. In a new process, every array of a solve would then be paged in anew, which can take
    longer than the solve. Any large temporary array has the same effect.
    """
    with suppress(MemoryError):
        np.empty(KEPT_BYTES, np.uint8)
