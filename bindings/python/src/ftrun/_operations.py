"""MPI's predefined operations."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, Final, TypeVar

from . import _constants as c

T = TypeVar("T")


class Op:
    """An operation for the reductions of arrays. It is also a function of two objects."""

    def __init__(self, name: str, number: int, function: Callable[[Any, Any], Any]) -> None:
        self._name, self._number, self._function = name, number, function

    def __call__(self, earlier: T, later: T) -> T:
        result: T = self._function(earlier, later)
        return result

    def __repr__(self) -> str:
        return f"ftrun.{self._name}"


def _highest(earlier: tuple[Any, Any], later: tuple[Any, Any]) -> tuple[Any, Any]:
    return min(earlier, later) if earlier[0] == later[0] else max(earlier, later)


SUM: Final = Op("SUM", c.FTRUN_SUM, operator.add)
PROD: Final = Op("PROD", c.FTRUN_PROD, operator.mul)
MIN: Final = Op("MIN", c.FTRUN_MIN, min)
MAX: Final = Op("MAX", c.FTRUN_MAX, max)
LAND: Final = Op("LAND", c.FTRUN_LAND, lambda a, b: bool(a) and bool(b))
LOR: Final = Op("LOR", c.FTRUN_LOR, lambda a, b: bool(a) or bool(b))
LXOR: Final = Op("LXOR", c.FTRUN_LXOR, lambda a, b: bool(a) != bool(b))
BAND: Final = Op("BAND", c.FTRUN_BAND, operator.and_)
BOR: Final = Op("BOR", c.FTRUN_BOR, operator.or_)
BXOR: Final = Op("BXOR", c.FTRUN_BXOR, operator.xor)
#: These two are for objects alone, which are pairs of a value and a place. Among equal values they take the lowest place.
MINLOC: Final = Op("MINLOC", c.FTRUN_MINLOC, min)
MAXLOC: Final = Op("MAXLOC", c.FTRUN_MAXLOC, _highest)


def number_of(op: Op) -> int:
    if not isinstance(op, Op):
        raise TypeError(f"arrays need an operation such as ftrun.SUM, not {op!r}; the calls in lower case take any function")
    return op._number
