"""The calls inside a formula: what an R user means by them, and which are safe to load."""

from __future__ import annotations

import ast
import keyword
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from mlogitpy.errors import SpecificationError

QUOTED = r"""`[^`]*`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
# Combining accents are part of a name, though not of \w.
NAME = r"[^\W\d][\w.\u0300-\u036f]*"
STATEFUL = frozenset({"center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc"})
NUMPY = frozenset(
    """abs absolute arcsinh arctan ceil clip cos exp exp2 expm1 floor hypot isin log log10 log1p
    log2 logical_and logical_not logical_or maximum minimum power round sign sin sqrt square tan
    tanh where pi e inf""".split()  # noqa: SIM905
)
_OURS = frozenset(
    """Q I C factor c ifelse pmin pmax only offset contr Treatment Sum Helmert Diff Poly
    as_numeric _power _number _and _or _not _in""".split()  # noqa: SIM905
)
_UFUNCS = (NUMPY - {"log"}) | {f"np.{name}" for name in NUMPY}
KNOWN = STATEFUL | NUMPY | _OURS | {"np"}

_TOKEN = re.compile(
    rf"{QUOTED}|[0-9.][0-9.]*(?:[eE][+-]?[0-9]+)?|{NAME}|%in%|%%|&&|\|\||!=|.", re.S
)
_R_WORDS = {
    **{"^": "**", "&": " and ", "&&": " and ", "|": " or ", "||": " or ", "!": " not "},
    **{"%in%": " in ", "%%": "%", "TRUE": "True", "FALSE": "False", "\n": " "},
}
_R_CALLS = {"as.factor": "factor", "as.numeric": "as_numeric", "numpy": "np"}
_MODULES = ("np", "numpy", "contr", "pd", "pandas", "math", "scipy")
_DEGREE = 100
_PYTHON_WORDS = {"and", "or", "not", "in", "True", "False", "None"}


def translate(text: str) -> str:
    """Python code for a call. Every column becomes Q('name'); ^ & | ! mean what they do in R."""
    code = ""
    for match in _TOKEN.finditer(text):
        token, rest = match[0], text[match.end() : match.end() + 40].lstrip()
        if token[0] == "`":
            code += f"Q({token[1:-1]!r})"
        elif token in _R_WORDS or not re.fullmatch(NAME, token) or token in _PYTHON_WORDS:
            code += _R_WORDS.get(token, token)
        else:
            code += _name(token, rest, attribute=code.endswith("."))
    try:
        tree = ast.parse(code.strip(), mode="eval")
        code = ast.unparse(_Vectorise().visit(tree))
        compile(code, "<formula>", "eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise SpecificationError(f"{text!r} in the formula is not a valid expression.") from None
    for call in ast.walk(tree):
        if isinstance(call, ast.Call):
            _check_arguments(call, text)
    return code


def _check_arguments(call: ast.Call, text: str) -> None:
    name = ast.unparse(call.func)
    function = getattr(np, name.removeprefix("np."), None) if name in _UFUNCS else None
    # NumPy would take an argument too many for the place to write its result.
    if isinstance(function, np.ufunc) and (len(call.args) > function.nin or call.keywords):
        raise SpecificationError(
            f"{name}() takes {function.nin} argument(s), but has more in {text!r}."
        )
    if name in ("poly", "bs", "cr", "cs", "cc"):
        sizes = [*call.args[1:2], *(k.value for k in call.keywords if k.arg in ("df", "degree"))]
        for size in sizes:
            value = getattr(size, "value", None)
            if not isinstance(value, int) or value > _DEGREE:
                raise SpecificationError(
                    f"The degree or df in {text!r} must be a whole number, up to the limit of "
                    f"{_DEGREE}."
                )


def _name(token: str, rest: str, attribute: bool) -> str:
    head, _, tail = token.partition(".")
    is_keyword = rest.startswith("=") and not rest.startswith("==")
    if attribute or (is_keyword and not keyword.iskeyword(token)):
        return token
    if token in _R_CALLS and rest.startswith("("):
        return _R_CALLS[token]
    if tail and head in _MODULES and (rest.startswith("(") or head in _MODULES[:3]):
        return f"{_R_CALLS.get(head, head)}.{tail}"
    if token in ("Treatment", "Sum", "Helmert", "Diff", "Poly"):
        return token
    if not rest.startswith("("):
        return f"Q({token!r})"
    owner, _, method = token.rpartition(".")
    return f"Q({owner!r}).{method}" if owner else token


def _call(name: str, *args: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(args), [])


def _as_number(node: ast.expr) -> ast.expr:
    """In NumPy true plus true is true, and text times two is longer text."""
    return _call("_number", node) if isinstance(node, ast.Compare | ast.Call) else node


class _Vectorise(ast.NodeTransformer):
    """Makes logic work on columns, and powers on floats."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        self.generic_visit(node)
        return _call("_and" if isinstance(node.op, ast.And) else "_or", *node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not | ast.Invert):
            return _call("_not", node.operand)
        return ast.UnaryOp(node.op, _as_number(node.operand))

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Pow):
            return _call("_power", node.left, node.right)
        return ast.BinOp(_as_number(node.left), node.op, _as_number(node.right))

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        tests: list[ast.expr] = []
        for left, op, right in zip([node.left, *node.comparators], node.ops, node.comparators):
            member = isinstance(op, ast.In | ast.NotIn)
            test = _call("_in", left, right) if member else ast.Compare(left, [op], [right])
            tests.append(_call("_not", test) if isinstance(op, ast.NotIn) else test)
        return tests[0] if len(tests) == 1 else _call("_and", *tests)


@lru_cache(maxsize=8192)
def tree(code: str) -> ast.expr:
    """The syntax tree, which is shared and must not be changed."""
    return ast.parse(code, mode="eval").body


def called(node: ast.AST) -> str | None:
    """The plain name that `node` calls, if it is such a call."""
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return node.func.id
    return None


def column_of(node: ast.AST) -> str | None:
    """The column that `node` reads, if it is Q('name')."""
    if isinstance(node, ast.Call) and called(node) == "Q" and len(node.args) == 1:
        name = node.args[0]
        return str(name.value) if isinstance(name, ast.Constant) else None
    return None


@lru_cache(maxsize=8192)
def columns(code: str) -> tuple[str, ...]:
    found = (column_of(node) for node in ast.walk(tree(code)))
    return tuple(dict.fromkeys(name for name in found if name is not None))


@lru_cache(maxsize=8192)
def comparisons(code: str) -> tuple[tuple[str, Any], ...]:
    """Each column that is compared with a constant or looked for in a list, and that constant."""
    found = []
    for node in ast.walk(tree(code)):
        sides: list[Any] = []
        if isinstance(node, ast.Compare):
            sides = [node.left, *node.comparators]
        elif isinstance(node, ast.Call) and called(node) == "_in" and len(node.args) == 2:
            sides = [node.args[0], *members(node.args[1])]
        names = [name for name in map(column_of, sides) if name is not None]
        constants = [side.value for side in sides if isinstance(side, ast.Constant)]
        found += [(name, constant) for name in names for constant in constants]
    return tuple(found)


@lru_cache(maxsize=8192)
def label_columns(code: str) -> frozenset[str | None]:
    """The columns that `code` needs as they are stored, even if their text spells numbers."""
    node: Any = tree(code)
    coded = [column_of(node.args[0])] if called(node) in ("C", "factor") and node.args else []
    return frozenset(coded + [name for name, value in comparisons(code) if isinstance(value, str)])


def members(node: Any) -> list[Any]:
    """The items of a list or of c(...), or else the node alone."""
    return node.args if called(node) == "c" else getattr(node, "elts", [node])


def foreign_names(code: str) -> set[str]:
    """The functions that must come from the user."""
    return {node.id for node in ast.walk(tree(code)) if isinstance(node, ast.Name)} - KNOWN


def stateful_calls(node: ast.AST) -> list[ast.Call]:
    return [n for n in ast.walk(node) if isinstance(n, ast.Call) and called(n) in STATEFUL]


def stateless_pieces(code: str) -> Iterator[str]:
    """The largest parts of `code` that can be evaluated before anything is learnt."""
    calls = stateful_calls(tree(code))
    if not calls:
        yield code
    for call in calls:
        if call.args and not stateful_calls(call.args[0]):
            yield ast.unparse(call.args[0])


_SAFE_NODES = (
    *(ast.Call, ast.Name, ast.Load, ast.Constant, ast.keyword, ast.List, ast.Tuple, ast.Attribute),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.cmpop, ast.USub, ast.UAdd),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod),
)
_CONTRASTS = {"treatment", "sum", "helmert", "diff", "poly", "SAS"}


@lru_cache(maxsize=8192)
def is_safe(code: str) -> bool:
    """Whether `code` holds only arithmetic and the package's own functions."""
    for node in ast.walk(tree(code)):
        if not isinstance(node, _SAFE_NODES):
            return False
        if isinstance(node, ast.Attribute):
            owner = node.value.id if isinstance(node.value, ast.Name) else ""
            if node.attr not in {"np": NUMPY, "contr": _CONTRASTS}.get(owner, ()):
                return False
        if isinstance(node, ast.keyword) and (node.arg is None or node.arg.startswith("_")):
            return False
        if isinstance(node, ast.BinOp) and any(map(_is_sequence, (node.left, node.right))):
            return False
    return not foreign_names(code)


def _is_sequence(node: ast.AST) -> bool:
    text = isinstance(node, ast.Constant) and isinstance(node.value, str | bytes)
    return text or isinstance(node, ast.List | ast.Tuple) or called(node) == "c"
