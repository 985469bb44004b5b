"""Formulas of calculated channels: parsed into a tree of NumPy calls, never evaluated as code."""

import ast
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from drivers.frame import Floats
from scada.errors import suggest

_Node = Callable[[Mapping[str, Floats]], Any]

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_ONE_ARGUMENT = ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan", "degrees", "radians", "floor")
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _ONE_ARGUMENT},
    "atan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (np.where, 3),
}


class Formula:
    """Raises ValueError for anything but numbers, channels, arithmetic, comparisons and known functions."""

    def __init__(self, text: str) -> None:
        self.inputs: list[str] = []
        try:
            self._root = self._compile(ast.parse(" ".join(text.split()), mode="eval").body)
        except (SyntaxError, RecursionError, OverflowError, MemoryError) as error:
            raise ValueError(f"cannot read the formula: {getattr(error, 'msg', 'it is too large')}") from None
        if not self.inputs:
            raise ValueError("a formula needs at least one channel, written device.channel")

    def __call__(self, inputs: Mapping[str, Floats]) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(self._root(inputs), np.float64)

    def _compile(self, node: ast.expr) -> _Node:
        match node:
            case ast.Constant(value=int() | float() as number):
                constant = float(number)
                return lambda _: constant
            case ast.Name(id="pi"):
                return lambda _: math.pi
            case ast.Attribute(value=ast.Name(id=device), attr=channel):
                name = f"{device}.{channel}"
                if name not in self.inputs:
                    self.inputs.append(name)
                return lambda inputs: inputs[name]
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return self._call(_OPERATORS[type(op)], [operand])
            case ast.BinOp(op=ast.BitXor()):
                raise ValueError("write a power as **, not ^")
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return self._call(_OPERATORS[type(op)], [left, right])
            case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _OPERATORS:
                return self._call(_OPERATORS[type(op)], [left, right])
            case ast.Call(func=ast.Name(id=called), args=arguments, keywords=[]):
                if called not in _FUNCTIONS:
                    raise ValueError(f"unknown function {called}; {suggest(called, _FUNCTIONS)}")
                function, count = _FUNCTIONS[called]
                if len(arguments) != count:
                    raise ValueError(f"{called} takes {count} argument(s)")
                return self._call(function, arguments)
        raise ValueError(f"{ast.unparse(node)!r} is not allowed in a formula; write channels as device.channel")

    def _call(self, function: Callable[..., Any], arguments: list[ast.expr]) -> _Node:
        compiled = [self._compile(argument) for argument in arguments]
        return lambda inputs: np.asarray(function(*(node(inputs) for node in compiled)), np.float64)
