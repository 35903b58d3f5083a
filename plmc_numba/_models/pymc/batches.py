"""A graph of one flat point, rewritten to take a batch of points, and when that pays.

A small model's time goes on allocating its arrays, and a batch allocates each of them once.
"""

from typing import Any

import numpy as np

from plmc_numba._models.pymc.graph import operations

# Chains in a batch, whatever the number of threads.
_BATCH = 16
# With longer data, a batch's arrays leave the cache, and allocation no longer counts.
_LONGEST_DATA = 4096
# PyTensor has a whole-batch form of these. It loops over the batch for most others.
_WHOLE_BATCH = {
    *("Elemwise", "DimShuffle", "Sum", "All", "Dot", "Alloc", "CheckParameterValue"),
    *("Subtensor", "Join", "Reshape", "MakeVector", "Shape", "SpecifyShape", "ScalarFromTensor"),
}


def _longest_data(graph: Any) -> int:
    from pytensor.graph import graph_inputs

    values = [
        each.get_value(borrow=True) if hasattr(each, "get_value") else getattr(each, "data", ())
        for each in graph_inputs([graph])
    ]
    return max((length for value in values for length in np.shape(value)), default=0)


def is_worth_it(flat: Any, graph: Any) -> bool:
    kinds = {type(op).__name__ for op in operations(graph)}
    return kinds <= _WHOLE_BATCH and max(flat.type.shape[0], _longest_data(graph)) <= _LONGEST_DATA


def _with_switches(graph: Any) -> Any:
    """PyMC's checks of parameters would fail the whole batch for one bad point."""
    from pymc.logprob.utils import local_check_parameter_to_ninf_switch
    from pytensor.graph import FunctionGraph
    from pytensor.graph.rewriting.basic import in2out

    rewritten = FunctionGraph(outputs=[graph], clone=True, copy_inputs=False, copy_orphans=False)
    in2out(local_check_parameter_to_ninf_switch).rewrite(rewritten)
    return rewritten.outputs[0]


def on_a_batch(flat: Any, graph: Any) -> tuple[Any, Any]:
    """A matrix of points, and the graph with a row for each."""
    import pytensor.tensor as pt
    from pytensor.graph import vectorize_graph

    points = pt.tensor("points", shape=(_BATCH, *flat.type.shape), dtype=flat.dtype)
    rows = vectorize_graph(_with_switches(graph), {flat: points})
    # A graph that does not depend on the point gains no axis.
    return points, rows if rows.ndim == 2 else pt.stack([rows] * _BATCH)
