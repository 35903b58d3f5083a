"""Copy a compiled function, so that it reads its globals and closure variables as they are now."""

import types
from typing import Any

import numba
from numba.extending import is_jitted

from reproduce import catalogue


def afresh(function: Any, callers: tuple[Any, ...] = ()) -> Any:
    """Not yet compiled, and nor are the compiled functions that it calls by name."""
    plain = function.py_func

    def renewed(value: Any) -> Any:
        may_be_stale = is_jitted(value) and value not in callers and catalogue.frozen_names(value)
        return afresh(value, (*callers, value)) if may_be_stale else value

    read = plain.__globals__.keys() & catalogue.frozen_names(function)
    scope = plain.__globals__ | {name: renewed(plain.__globals__[name]) for name in read}
    cells = tuple(types.CellType(renewed(cell.cell_contents)) for cell in plain.__closure__ or ())
    copy = types.FunctionType(plain.__code__, scope, plain.__name__, plain.__defaults__, cells)
    return numba.jit(copy, locals=function.locals, **function.targetoptions)
