"""Validation of the arguments that are not arrays. Each error names its argument."""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any, TypeVar, get_args

import numpy as np

Item = TypeVar("Item")


def _real(name: str, value: Any) -> Any:
    value = value[()] if isinstance(value, np.ndarray) else value
    if not isinstance(value, (int, float, Real)):  # The first two are much quicker to test.
        raise TypeError(f"{name} is {value!r:.60}, but must be a number")
    return value


def finite(name: str, value: Any) -> float:
    if not math.isfinite(value := _real(name, value)):
        raise ValueError(f"{name} is {value}, but must be a finite number")
    return float(value)


def positive(name: str, value: Any, may_be_infinite: bool = False) -> float:
    if not (value := _real(name, value)) > 0:
        raise ValueError(f"{name} is {value}, but must be above 0")
    return float(value) if may_be_infinite else finite(name, value)


def whole_number(name: str, value: Any, least: int = 0, limit: float = math.inf) -> int:
    """Return `value` as an int, which must be at least `least` and below `limit`."""
    if (value := _real(name, value)) < least:
        raise ValueError(f"{name} is {value}, but must be at least {least}")
    if not value < limit or value != int(value):
        below = f" below {limit}" if limit < math.inf else ""
        raise ValueError(f"{name} is {value}, but must be a whole number{below}")
    return int(value)


def gtsam_key(name: str, value: Any) -> int:
    if not (isinstance(value, (int, np.integer)) and 0 <= value < 2**64):
        raise ValueError(f"{name} is {value!r:.60}, but this variable needs a GTSAM key")
    return int(value)


def check_flag(name: str, value: Any) -> None:
    """Refuse what only looks like a switch: the string "no" would count as true."""
    if not (value is None or (isinstance(value, (int, np.integer, np.bool_)) and value in (0, 1))):
        raise TypeError(f"{name} is {value!r:.60}; use True or False")


def check_choice(name: str, value: Any, literal: Any) -> None:
    """Raise ValueError unless `value` is one of the strings of a `Literal` type."""
    if not isinstance(value, str) or value not in get_args(literal):
        raise ValueError(f"{name} is {value!r}; use {' or '.join(get_args(literal))}")


def check_type(name: str, value: Any, kind: type, optional: bool = False) -> None:
    if not (isinstance(value, kind) or (optional and value is None)):
        raise TypeError(f"{name} has type {type(value).__name__}, but must be a {kind.__name__}")


def tuple_of(name: str, values: Iterable[Item], kind: type) -> tuple[Item, ...]:
    """Copy `values` to a tuple, so that a later change to the caller's list has no effect."""
    if isinstance(values, str) or not np.iterable(values):
        raise TypeError(
            f"{name} has type {type(values).__name__}, but must be a list of {kind.__name__}"
        )
    values = values if isinstance(values, tuple) else tuple(values)
    for index, value in enumerate(values):
        check_type(f"{name}[{index}]", value, kind)
    return values
