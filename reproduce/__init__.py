"""The experiment harness: the `plmc` command, and from Python `table` and `compare`.

Every module is internal.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from reproduce.interface import Report, compare, table

__all__ = ["Report", "compare", "table"]


def __getattr__(name: str) -> Any:
    # The command starts through this file, and the libraries take seconds to import.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from reproduce import interface

    return getattr(interface, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
