"""A PyMC model's graphs in plain Python, which checks every index. Compiled code checks none."""

import sys
import warnings
from typing import Any

import numpy as np

from plmc_numba._findings import Unevaluable, users_code
from plmc_numba._simd.linking import Array


def _without_scalar_reductions() -> Any:
    """PyTensor lets a scalar be summed along an axis, as `pm.CAR` does, and NumPy does not."""
    from pytensor.graph.rewriting.basic import node_rewriter
    from pytensor.tensor.elemwise import CAReduce

    @node_rewriter([CAReduce])
    def itself(_: Any, node: Any) -> list[Any] | None:
        (value,) = node.inputs
        return [value.astype(node.outputs[0].dtype)] if value.ndim == 0 else None

    return itself


class Interpreted:
    """A graph as a function of its inputs, which raises only `Unevaluable`."""

    def __init__(self, inputs: list[Any], graph: Any) -> None:
        self._inputs = inputs
        self._graph = graph
        self._function: Any = None

    def _built(self) -> Any:
        import pytensor
        from pymc.logprob.utils import local_check_parameter_to_ninf_switch
        from pytensor.graph import FunctionGraph, rewrite_graph
        from pytensor.graph.rewriting.basic import in2out

        # A parameter outside its range then gives a density of zero, as in the compiled code.
        without_raising = in2out(local_check_parameter_to_ninf_switch, _without_scalar_reductions())
        copy = FunctionGraph(outputs=[self._graph], clone=True, copy_inputs=False)
        # To ask for this rewrite before it is registered breaks a later import of pymc.dims.
        lowering = ["lower_xtensor"] if "pytensor.xtensor" in sys.modules else []
        rewrite_graph(copy, include=lowering, custom_rewrite=without_raising)
        # Further rewrites could turn an index out of range into a valid slice.
        mode = pytensor.compile.Mode(linker="py", optimizer=None)
        return pytensor.function(self._inputs, copy.outputs[0], mode=mode, on_unused_input="ignore")

    def __call__(self, *values: Array) -> Array:
        with users_code(), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            if self._function is None:
                self._function = self._built()
            return np.asarray(self._function(*values))

    def check_indices(self, name: str, *values: Array) -> None:
        try:
            if _has_an_index(self._graph):
                self(*values)
        except Unevaluable as failure:
            cause = failure.__cause__
            # NumPy's error for a wrong axis is an IndexError too.
            if isinstance(cause, IndexError) and not isinstance(cause, np.exceptions.AxisError):
                reason = str(cause).partition("\n")[0]
                raise IndexError(
                    f"an index that {name!a} depends on is out of range: {reason}. "
                    "Indices count from 0, as the codes of pandas.factorize do"
                ) from None


def _has_an_index(graph: Any) -> bool:
    """An Op with a graph of its own, such as a scan, may hold one."""
    from pytensor.graph import FunctionGraph

    modules = (".subtensor", ".indexing", ".extra_ops")
    ops = (node.op for node in FunctionGraph(outputs=[graph], clone=True).apply_nodes)
    return any(
        hasattr(op, "fgraph") or hasattr(op, "core_op") or type(op).__module__.endswith(modules)
        for op in ops
    )


def initial_point(model: Any) -> dict[str, Array]:
    """PyMC's own. If a prior has an index out of range, the error names it."""
    try:
        return dict(model.initial_point(random_seed=0))
    except IndexError:
        for rv in model.free_RVs:
            Interpreted([], rv).check_indices(rv.name)
        raise
