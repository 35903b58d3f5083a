"""Whether a graph that is compiled with Numba still calls an Op's Python code."""

from typing import Any


def calls_python(graph: Any) -> bool:
    """Such an Op may keep state between calls, as PyMC's ODE does, so it gets one thread."""
    return any(_is_python(node.op) for node in graph.apply_nodes)


def _is_python(op: Any) -> bool:
    from pytensor.link.numba.dispatch import basic
    from pytensor.scalar import ScalarOp

    for wrapped in ("core_op", "scalar_op"):
        if hasattr(op, wrapped):
            return _is_python(getattr(op, wrapped))
    if hasattr(op, "fgraph"):
        return calls_python(op.fgraph)
    if isinstance(op, ScalarOp) and type(op).__module__.startswith("pytensor."):
        return False
    compiled = set(basic.numba_funcify.registry)
    if hasattr(basic, "numba_funcify_and_cache_key"):
        compiled.update(basic.numba_funcify_and_cache_key.registry)
    # The rules for these two are the ones that fall back on Python.
    return not (compiled - {object, ScalarOp}).intersection(type(op).__mro__)
