"""The cores and memory that this process may use. In a container or a batch job, that is not all."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

MEMORY_SHARE = 0.8
"""The rest is for the sweep itself, and for a run that grows between two looks at it."""
JOB_MEMORY = 500.0
"""The MB that a job should have at least: Python and the solvers' libraries take a good part of it."""
_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def usable_cores() -> int:
    from loky import cpu_count

    # loky reads only the top group's quota, which is a container's. A service's or batch job's lies below.
    cores = cpu_count()
    for group in _groups("cpu"):
        limit = _numbers(group, "cpu.max") or _numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(limit) == 2:
            cores = min(cores, math.ceil(limit[0] / limit[1]))
    return cores


def memory_share(jobs: int) -> float:
    """The default limit for one of this many workers, in MB."""
    names = ("memory.max", "memory.high", "memory.limit_in_bytes")
    limits = [limit for group in _groups("memory") for name in names for limit in _numbers(group, name)]
    return MEMORY_SHARE * min([psutil.virtual_memory().total, *limits]) / 2**20 / jobs


def default_jobs(memory_limit: float | None) -> int:
    """One a core, as far as the memory goes."""
    return max(1, int(min(usable_cores(), memory_share(1) / (memory_limit or JOB_MEMORY))))


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of those above it, whose limits hold too."""
    yield from (_GROUPS, _GROUPS / controller)
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            # Version 2 has one tree and names no controller. Version 1 has a tree for each.
            if not controllers or controller in controllers.split(","):
                top, own = _GROUPS / (controllers and controller), PurePosixPath(name.lstrip("/"))
                yield from (top / group for group in (own, *own.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """Empty where there is no limit: the file is absent, or holds `max` or -1."""
    try:
        numbers = [int(word) for name in names for word in (group / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []
