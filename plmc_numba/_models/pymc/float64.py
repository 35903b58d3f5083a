"""The graphs of a PyMC model that was written with floatX=float32, rebuilt to compute in float64.

Its constants and data keep the values that PyMC rounded them to.
"""

import contextlib
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def in_float64() -> Iterator[None]:
    """PyTensor consults floatX as it builds, differentiates and rewrites a graph."""
    import pytensor

    with pytensor.config.change_flags(floatX="float64"):
        yield


def as_written(model: Any) -> Any:
    """PyMC can build a model's graphs only under the floatX that its variables were made with."""
    import pytensor

    dtypes = {rv.dtype for rv in model.free_RVs}
    is_uniform = dtypes in ({"float32"}, {"float64"})
    return pytensor.config.change_flags(
        floatX=min(dtypes) if is_uniform else pytensor.config.floatX
    )


def _is_narrow(variable: Any) -> bool:
    return getattr(variable.type, "dtype", None) == "float32"


def _wide(variable: Any) -> Any:
    return variable.astype("float64") if _is_narrow(variable) else variable


def _wide_body(op: Any) -> tuple[list[Any], list[Any]]:
    """The inputs and outputs of an Op's own graph."""
    inputs = op.inner_inputs
    wider = {each: each.type.clone(dtype="float64")() for each in inputs if _is_narrow(each)}
    outputs = widened(op.inner_outputs, wider)
    return [wider.get(each, each) for each in inputs], [_wide(each) for each in outputs]


def _wide_op(op: Any) -> Any:
    """Most Ops take their precision from their inputs. These have it built in."""
    from pytensor.compile.builders import OpFromGraph
    from pytensor.scalar import Cast, convert_to_float64
    from pytensor.scan.op import Scan
    from pytensor.tensor.basic import MakeVector
    from pytensor.tensor.blockwise import Blockwise
    from pytensor.tensor.elemwise import CAReduce

    scalar_op = getattr(op, "scalar_op", None)
    if isinstance(scalar_op, Cast) and scalar_op.o_type.dtype == "float32":
        return type(op)(convert_to_float64)
    if isinstance(op, CAReduce) and op.dtype == "float32":
        return op.clone(dtype="float64", acc_dtype="float64")
    if isinstance(op, MakeVector) and op.dtype == "float32":
        return MakeVector("float64")
    if isinstance(op, Blockwise):
        return Blockwise(_wide_op(op.core_op), signature=op.signature)
    if isinstance(op, Scan):
        return Scan(*_wide_body(op), op.info, mode=op.mode, truncate_gradient=op.truncate_gradient)
    if isinstance(op, OpFromGraph) and not _has_own_gradient(op):
        return OpFromGraph(*_wide_body(op), inline=True, on_unused_input="ignore")
    return op


def _has_own_gradient(op: Any) -> bool:
    names = ("pullback_overrides", "lop_overrides", "grad_overrides")
    return any(vars(op).get(name) not in (None, "default") for name in names)


def _wide_outputs(node: Any, inputs: list[Any]) -> list[Any]:
    from pytensor.tensor.random.type import RandomType

    if any(isinstance(each.type, RandomType) for each in inputs):
        # A random variable stays in a density only for its shape.
        pairs = zip(inputs, node.inputs, strict=True)
        narrow = [new.astype("float32") if _is_narrow(old) else new for new, old in pairs]
        return list(node.clone_with_new_inputs(narrow).outputs)
    refusal = ValueError(
        f"the model is in float32, and its {node.op} cannot be computed in float64: build the "
        "model with pytensor.config.floatX = 'float64'"
    )
    try:
        outputs = _wide_op(node.op).make_node(*map(_wide, inputs)).outputs
    except (TypeError, ValueError) as error:
        raise refusal from error
    # An array that is made from a shape alone rounds nothing, and is widened where it is used.
    if any(map(_is_narrow, outputs)) and any(map(_is_narrow, node.inputs)):
        raise refusal
    return list(outputs)


def widened(graphs: list[Any], wider: dict[Any, Any]) -> list[Any]:
    """With these inputs replaced, and all that depends on them in float64."""
    from pytensor.graph import FunctionGraph

    new = dict(wider)
    for node in FunctionGraph(outputs=list(graphs), clone=False).toposort():
        if any(each in new for each in node.inputs):
            inputs = [new.get(each, each) for each in node.inputs]
            new.update(zip(node.outputs, _wide_outputs(node, inputs), strict=True))
    return [new.get(graph, graph) for graph in graphs]
