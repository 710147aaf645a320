"""Which transform a formula applies to its responses, so that results can be given on their own scale too."""

from __future__ import annotations

import ast
import re
from dataclasses import replace
from functools import lru_cache
from math import log

from hypdsl.core.errors import HypdslError
from hypdsl.core.link import IDENTITY, LINKS, Link, logarithm
from hypdsl.data.formula.parsing import parse
from hypdsl.data.formula.variables import Variable

_LOG_BASES = {"log": 1.0, "log1p": 1.0, "log2": log(2), "log10": log(10)}


@lru_cache(maxsize=64)
def scale_of(formula: str) -> Link:
    """The transform that all the responses share. One that has no way back is known by its name alone."""
    try:
        responses = parse(f"{formula.rpartition('~')[0]} ~ 1").responses if "(" in formula else ()
    except HypdslError:  # another package's formula
        return IDENTITY
    links = [_link(each) if isinstance(each, Variable) and each.source else IDENTITY for each in responses]
    if len(links) <= 1:
        return links[0] if links else IDENTITY
    if all(
        (each.name, each.ratio, each.log_base) == (links[0].name, links[0].ratio, links[0].log_base)
        for each in links
    ):
        return replace(links[0], of="")
    names = [each.name for each in links if each is not IDENTITY]
    return Link("rank" if "rank" in names else names[0])


def _link(variable: Variable) -> Link:
    def text(node: ast.expr) -> str:
        return re.sub(r"\b_([0-9]+)\b", lambda alias: variable.columns[int(alias[1])], ast.unparse(node))

    node = _without_i(ast.parse(variable.source, mode="eval").body)
    called = {_called(each) for each in ast.walk(node)}
    if "rank" in called:
        return Link("rank")
    if found := _logarithm(node):
        log_base, argument = found
        match argument:
            case ast.BinOp(response, ast.Add(), ast.Constant(int(added) | float(added))):
                return logarithm(log_base, text(response), added, text(argument))
            case ast.BinOp(ast.Constant(int(added) | float(added)), ast.Add(), response):
                return logarithm(log_base, text(response), added, text(argument))
        return logarithm(log_base, text(argument), 0.0, text(argument))
    match node:
        case ast.Call(args=[argument]) if _called(node) == "sqrt":
            return replace(LINKS["sqrt"], of=text(argument))
        case ast.BinOp(ast.Constant(1), ast.Div(), argument):
            return replace(LINKS["inverse"], mean="harmonic mean", of=text(argument))
    return Link("log") if called & _LOG_BASES.keys() else IDENTITY


def _logarithm(node: ast.expr) -> tuple[float, ast.expr] | None:
    """If the expression is a logarithm to some base: the natural logarithm of that base, and the argument."""
    match _without_i(node):
        case ast.Call(args=[argument], keywords=[]) as call if _called(call) == "log1p":
            return 1.0, ast.BinOp(argument, ast.Add(), ast.Constant(1))
        case ast.Call(args=[argument], keywords=[]) as call if _called(call) in _LOG_BASES:
            return _LOG_BASES[_called(call)], argument
        case ast.Call(ast.Name("log"), [argument, ast.Constant(int(base) | float(base))], []) | ast.Call(
            ast.Name("log"), [argument], [ast.keyword("base", ast.Constant(int(base) | float(base)))]
        ) if base > 1:
            return log(base), argument
        case ast.BinOp(left, ast.Sub(), right):
            first, second = _logarithm(left), _logarithm(right)
            if first and second and first[0] == second[0]:
                return first[0], ast.BinOp(first[1], ast.Div(), second[1])
    return None


def _called(node: ast.AST) -> str:
    """The name of the function, without np., if the node is a call."""
    function = node.func if isinstance(node, ast.Call) else None
    return getattr(function, "id", "") or getattr(function, "attr", "")


def _without_i(node: ast.expr) -> ast.expr:
    return (
        _without_i(node.args[0])
        if isinstance(node, ast.Call) and _called(node) == "I" and node.args
        else node
    )
