"""Checks of the numbers that callers and files give us."""

import math
import reprlib
from numbers import Real

from critfps.common.errors import InputError

_ROUNDING = 0.01  # of a correlation, from a matrix that was typed with three digits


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


def three_by_three(name: str, value: object) -> tuple[tuple[float, ...], ...]:
    rows = list_of(name, value, 3)
    return tuple(tuple(finite(name, cell) for cell in list_of(f"each row of {name}", row, 3)) for row in rows)


def covariance_matrix(name: str, value: object) -> tuple[tuple[float, ...], ...]:
    """It must be symmetric and positive semidefinite, or some variance that follows from it would be negative."""
    matrix = three_by_three(name, value)
    sds = [math.sqrt(non_negative(f"the diagonal of {name}", matrix[i][i])) for i in range(3)]
    a, b, c, *mirrored = (
        matrix[i][j] / max(sds[i] * sds[j], 1e-300) for i, j in ((0, 1), (0, 2), (1, 2), (1, 0), (2, 0), (2, 1))
    )
    determinant = 1 + 2 * a * b * c - a * a - b * b - c * c  # of the correlations
    if not (max(map(abs, (a, b, c))) < 1 + _ROUNDING and determinant > -_ROUNDING) or (
        math.dist((a, b, c), mirrored) > _ROUNDING
    ):
        raise InputError(f"{name} must be a covariance matrix: symmetric, and positive semidefinite.")
    return matrix
