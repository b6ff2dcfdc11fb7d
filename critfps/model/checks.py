"""Checks of the numbers that callers and files give us."""

import math
import reprlib
from numbers import Real

from critfps.common.errors import InputError


def finite(name: str, value: object) -> float:
    if isinstance(value, Real) and not isinstance(value, bool):
        try:
            if math.isfinite(value):
                return float(value)
        except OverflowError:  # an integer of hundreds of digits
            pass
    raise InputError(f"{name} must be a finite number, not {reprlib.repr(value)}.")


def non_negative(name: str, value: object) -> float:
    number = finite(name, value)
    if number < 0:
        raise InputError(f"{name} must be 0 or more, not {number:g}.")
    return number


def positive(name: str, value: object) -> float:
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be more than 0, not {number:g}.")
    return number


def list_of(name: str, value: object, length: int) -> list[object]:
    if not isinstance(value, list | tuple) or len(value) != length:
        raise InputError(f"{name} must be a list of {length}, not {reprlib.repr(value)}.")
    return list(value)


def low_and_high(name: str, value: object) -> tuple[float, float]:
    low, high = (finite(name, end) for end in list_of(name, value, 2))
    if low > high:
        raise InputError(f"{name} must have its lower end first, not {low:g} then {high:g}.")
    return low, high
