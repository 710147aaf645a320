"""The Python inside a formula: what it may hold."""

from __future__ import annotations

import ast
from collections.abc import Sequence
from functools import lru_cache
from types import CodeType

import numpy as np

from hypdsl.core.errors import DataError, HypdslError
from hypdsl.core.wording import listing, suggestion
from hypdsl.data.formula.functions import ELEMENTWISE, LEARNERS

BACKTICKS = "Put a column name that is not a plain word in backticks: `body weight (g)`."
_FUNCTIONS = (*ELEMENTWISE, *LEARNERS)
_SUMMARIES = ("mean", "median", "std", "var", "min", "max", "sum", "quantile")
_SHARED = (*_SUMMARIES, "abs", "clip", "round", "isin")
_METHODS = (*_SHARED, "between", "rank", "astype")
# With NumPy's ufuncs. The rest of NumPy makes arrays of any size, reorders rows or opens files.
_NUMPY = (
    *_SHARED,
    *("around", "average", "column_stack", "digitize", "e", "float64", "inf", "interp", "isclose"),
    *("nanmean", "nanmedian", "nanstd", "percentile", "pi", "ptp", "select", "sinc", "where"),
)
_INSTEAD = {
    "C": "Put C() around the whole term: C(x > 3).",
    "Q": 'Give Q() one name in quotes: Q("body weight").',
    "factor": "Write C(g) to make g a factor.",
    "cbind": "Give a binomial model cbind(events, others) as its whole left side.",
    "offset": "Give offset() one argument, and make it a term of its own: y ~ g + offset(log(t)).",
    "Surv": "Make Surv(time, status) the whole left side of the formula.",
    "strata": "For censored times, cross the strata with the other factors: Surv(time, status) ~ arm * site.",
    "ln": "The natural logarithm is log().",
}
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)
_SYNTAX = (
    *(ast.Expression, ast.Name, ast.Constant, ast.List, ast.Tuple, ast.Load),
    *(ast.Call, ast.keyword, ast.Attribute, ast.Compare, ast.cmpop, ast.UnaryOp, ast.unaryop),
    *(ast.BinOp, ast.BitAnd, ast.BitOr, *_ARITHMETIC),
)


def _known_beside(name: str, is_method: bool) -> Sequence[str]:
    if is_method:
        return _METHODS
    if name.startswith("np."):
        return (*_NUMPY, *(key for key, value in vars(np).items() if isinstance(value, np.ufunc)))
    return _FUNCTIONS


def is_built_in(name: str, is_method: bool) -> bool:
    return name.rpartition(".")[2] in _known_beside(name, is_method)


def unknown_function(name: str, is_method: bool) -> DataError:
    last = name.rpartition(".")[2]
    usual = (
        f"{suggestion(last, _known_beside(name, is_method))}It knows {listing(_FUNCTIONS, 20)}, and NumPy's "
        "elementwise functions, such as np.sin. In Python, pass other functions in values=; the magics find "
        f"those of the notebook. {BACKTICKS}"
    )
    return DataError(f"A formula has no function {name}.", _INSTEAD.get(last, usual))


@lru_cache(maxsize=256)
def compiled(source: str) -> CodeType:
    """The code, with each operand of arithmetic inside `_real()` and each call made through `_call()`."""
    try:
        tree = ast.parse(source, mode="eval")
        for node in list(ast.walk(tree)):
            if isinstance(node, ast.BitXor):
                raise DataError(
                    "^ is not a power here.", "Write I(x**2) for a square, or (a + b)**2 for terms."
                )
            if not isinstance(node, _SYNTAX) or _calls_a_value(node):
                raise SyntaxError
            if isinstance(node, ast.BinOp) and isinstance(node.op, _ARITHMETIC):
                node.left, node.right = _as_real(node.left), _as_real(node.right)
            if isinstance(node, ast.Call):
                node.func, node.args = ast.Name("_call", ast.Load()), [node.func, *node.args]
        return compile(ast.fix_missing_locations(tree), "<formula>", "eval")
    except HypdslError:
        raise
    except (SyntaxError, ValueError):
        raise DataError(
            "This is neither a column nor a transform of columns.",
            f"Join terms with +, and conditions with & or |. {BACKTICKS}",
        ) from None
    except (RecursionError, MemoryError):
        raise DataError("This expression is too long.", "Compute it as a column of the table.") from None


def _calls_a_value(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and not isinstance(node.func, ast.Name | ast.Attribute)


def _as_real(node: ast.expr) -> ast.expr:
    if isinstance(node, ast.BinOp) and isinstance(node.op, _ARITHMETIC):
        return node
    return ast.Call(ast.Name("_real", ast.Load()), [node], [])
