"""Checks on what callers pass in, kept apart from the mathematics."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Seed = int | np.random.Generator | np.random.SeedSequence | None


class SizeError(ValueError):
    """Input that no statistic can be computed from. `position` is the index of the offending item, if there is one."""

    def __init__(self, message: str, position: int | None = None) -> None:
        super().__init__(message)
        self.position = position


def checked_list(values: ArrayLike, what: str, *, zero_allowed: bool = False) -> Array:
    """`values` as a flat array of finite positive numbers; a masked item counts as missing."""
    try:
        numbers = np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values  # type: ignore[union-attr]
        array = np.asarray(numbers, dtype=float)
    except (TypeError, ValueError) as error:
        raise SizeError(f"Each {what} must be a number ({error}).") from None
    if array.ndim != 1:
        raise SizeError(f"Give a flat list with one {what} per item, not an array of shape {array.shape}.")
    bad = np.flatnonzero(~np.isfinite(array) | (array < 0 if zero_allowed else array <= 0))
    if bad.size:
        position = int(bad[0])
        others = f" ({bad.size - 1} more like it)" if bad.size > 1 else ""
        wanted = "zero or more" if zero_allowed else "above zero"
        raise SizeError(
            f"The {what} at position {position} (counting from 0) is {array[position]:g}{others}; "
            f"each must be a finite number, {wanted}.",
            position,
        )
    return array


def checked_weights(weights: ArrayLike | None, n: int) -> Array:
    if weights is None:
        return np.ones(n)
    array = checked_list(weights, "weight", zero_allowed=True)
    if array.size != n:
        raise SizeError(f"There are {n} values but {array.size} weights; give one weight for each.")
    if n and not array.any():
        raise SizeError("Every weight is zero; at least one must be above zero.")
    return array


def checked_number(value: Any, what: str, *, zero_allowed: bool = False) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number) or number < 0 or (number == 0 and not zero_allowed):
        raise SizeError(
            f"The {what} must be a number {'of zero or more' if zero_allowed else 'above zero'}: {value!r}."
        )
    return number


def checked_count(value: Any, what: str, *, minimum: int = 0) -> int:
    number = checked_number(value, what, zero_allowed=True)
    if number != int(number) or number < minimum:
        raise SizeError(f"The {what} must be a whole number, {minimum} or more: {value!r}.")
    return int(number)


def checked_choice(value: str, what: str, choices: tuple[str, ...]) -> str:
    if value not in choices:
        raise SizeError(f"{what} must be {' or '.join(map(repr, choices))}, not {value!r}.")
    return value
