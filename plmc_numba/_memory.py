"""How much memory this process can still take, within every limit that applies to it."""

import contextlib
from collections.abc import Iterator

import psutil

from plmc_numba import _control_groups

# By the version of control groups: the limit, the use, and the parts of the use that the kernel
# reclaims on demand. The two lists of file pages leave out tmpfs, which it cannot drop.
_NAMES = {
    2: ("memory.max", "memory.current", ("active_file", "inactive_file", "slab_reclaimable")),
    1: (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


def _room_in_groups() -> Iterator[int]:
    for version, folder in _control_groups.folders("memory"):
        limit, usage, caches = _NAMES[version]
        try:
            most = int((folder / limit).read_text())
        except (OSError, ValueError):
            continue
        used = 0
        with contextlib.suppress(OSError, ValueError):
            used = int((folder / usage).read_text())
            lines = (folder / "memory.stat").read_text().splitlines()
            parts = dict(line.split() for line in lines)
            used -= sum(int(parts.get(name, 0)) for name in caches)
        # The files are not read at one instant, so the caches may exceed the use.
        yield max(most - max(used, 0), 0)


def _room_in_address_space() -> Iterator[int]:
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            yield max(limit - process.memory_info().vms, 0)


def available() -> int:
    """In bytes."""
    return min(
        psutil.virtual_memory().available, *_room_in_groups(), *_room_in_address_space(), 2**63
    )
