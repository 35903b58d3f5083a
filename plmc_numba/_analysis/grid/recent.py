"""The last solutions on one target, since a search comes back to the same ones."""

from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar

# Of their matrices, 8 bytes each. The last solution is kept whatever its size.
_MOST_ENTRIES = 3e7


class _Sized(Protocol):
    @property
    def n_entries(self) -> int: ...


Solved = TypeVar("Solved", bound=_Sized)


class Recent:
    def __init__(self) -> None:
        self._kept: dict[Hashable, Any] = {}

    def solution(self, key: Hashable, solve: Callable[[], Solved]) -> Solved:
        self._kept[key] = found = self._kept.pop(key, None) or solve()
        while len(self._kept) > 1 and self._entries() > _MOST_ENTRIES:
            del self._kept[next(iter(self._kept))]
        return found

    def _entries(self) -> int:
        return sum(each.n_entries for each in self._kept.values())
