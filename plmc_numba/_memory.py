"""How much memory this process can still take, within every limit that applies to it."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import psutil

_ROOT = Path("/")
# For cgroup v2 and v1: where it is mounted, its limit, its use, and its reclaimable file cache.
_V2 = ("sys/fs/cgroup", "memory.max", "memory.current", "inactive_file")
_V1 = (
    "sys/fs/cgroup/memory",
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    "total_inactive_file",
)


def _own_groups() -> dict[tuple[str, ...], str]:
    """In a container the file may be missing, and the mounted root is the group."""
    groups: dict[tuple[str, ...], str] = {_V2: "", _V1: ""}
    with contextlib.suppress(OSError, ValueError):
        for line in (_ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups[_V1 if controllers else _V2] = path.strip("/")
    return groups


def _room_in_groups() -> Iterator[int]:
    """A job's limit is often set on an ancestor of the process's own group, as by Slurm."""
    for (mount, limit, usage, cache), own in _own_groups().items():
        for group in (Path(own), *Path(own).parents):
            folder = _ROOT / mount / group
            try:
                room = int((folder / limit).read_text())
            except (OSError, ValueError):
                continue
            with contextlib.suppress(OSError, ValueError):
                room -= int((folder / usage).read_text())
                lines = (folder / "memory.stat").read_text().splitlines()
                room += int(dict(line.split() for line in lines).get(cache, 0))
            yield max(room, 0)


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
