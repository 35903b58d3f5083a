"""Check a formula's words and its Python code, in the terms that it removes too."""

import ast
import builtins
from collections.abc import Collection

from formulaic.parser.algos.tokenize import tokenize
from formulaic.parser.types import Token
from formulaic.transforms import TRANSFORMS

from reproduce.regression.datafile.messages import quoted
from reproduce.regression.formula.names import Aliases, is_alias


def check_code(text: str, aliases: Aliases, names: Collection[str], notes: list[str]) -> None:
    """`text` has aliases in place of the columns' names."""
    previous = ""
    for token in tokenize(text):
        word = token.token
        if token.kind is Token.Kind.NAME and not is_alias(word):
            raise aliases.unknown(aliases.show(word))
        if token.kind is Token.Kind.PYTHON:
            tree = ast.parse(word.strip(), mode="eval")
            _require_known_names(tree, aliases)
            _check_arithmetic(tree, aliases, notes)
        is_number = token.kind is Token.Kind.VALUE and word != "."
        if is_number and word in names and previous not in ("^", "**"):
            notes.append(f"in the formula, {word} is a number; the column is `{word}`")
        previous = word


def _require_known_names(tree: ast.AST, aliases: Aliases) -> None:
    nodes = list(ast.walk(tree))
    names = [node for node in nodes if isinstance(node, ast.Name)]
    known = {*TRANSFORMS, *dir(builtins)}
    known |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    known |= {name.id for name in names if isinstance(name.ctx, ast.Store)}
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    for name in names:
        if name.id in known or is_alias(name.id):
            continue
        if name in called:
            raise ValueError(
                f"--formula: there is no function {name.id}(); categories are written as C(a), "
                "and NumPy's functions as np.sqrt(a)"
            )
        raise aliases.unknown(name.id)


def _is_condition(node: ast.AST) -> bool:
    match node:
        case ast.BinOp(left, ast.BitAnd() | ast.BitOr() | ast.BitXor(), right):
            return _is_condition(left) and _is_condition(right)
        case ast.UnaryOp(ast.Invert(), operand):
            return _is_condition(operand)
        case ast.Call(ast.Attribute(attr="isin" | "between")):
            return True
    return isinstance(node, ast.Compare)


def _check_arithmetic(tree: ast.AST, aliases: Aliases, notes: list[str]) -> None:
    """Two signs mean one thing in R and another in Python."""
    for node in ast.walk(tree):
        if not isinstance(node, ast.BinOp):
            continue
        shown = quoted(aliases.show(ast.unparse(node)))
        of_conditions = _is_condition(node.left) and _is_condition(node.right)
        if isinstance(node.op, ast.BitXor) and not of_conditions:
            raise ValueError(
                f"--formula: in {shown}, ^ is exclusive or; write a power with **, as in I(a**2)"
            )
        if isinstance(node.op, ast.Add) and of_conditions:
            notes.append(f"in {shown}, + means 'or'; to count conditions, start with '0 +'")
