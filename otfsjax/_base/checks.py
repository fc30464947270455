"""Refusals of bad settings, worded the same for Python and for the command line."""

import difflib
import math
import numbers
import os
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np


class SettingError(ValueError):
    """A setting that cannot be used. The message names the key, the value and the remedy."""

    key: str | None = None
    """The setting, if the message starts with it and its value."""


def refusal(key: str, value: object, reason: str) -> SettingError:
    shown = repr(value) if isinstance(value, str) and not value.strip() else str(value)
    shown = shown if len(shown) <= 200 else shown[:197] + "..."
    error = SettingError(f"{key}={shown}: {reason}")
    error.key = key
    return error


def _in_unit(unit: str) -> str:
    return f", in {unit}" if unit else ""


def _unwrapped(value: Any) -> Any:
    if value is np.ma.masked:
        return None
    return value.item() if getattr(value, "ndim", None) == 0 else value


def real_number(key: str, value: object, unit: str = "") -> float:
    value = _unwrapped(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise refusal(key, value, f"give a finite number{_in_unit(unit)}.")
    return float(value) + 0.0  # adding zero turns -0.0 into 0.0


def positive_number(key: str, value: object, unit: str = "") -> float:
    number = real_number(key, value, unit)
    if number <= 0:
        raise refusal(key, value, f"give a number above 0{_in_unit(unit)}.")
    return number


def non_negative(key: str, value: object) -> float:
    number = real_number(key, value)
    if number < 0:
        raise refusal(key, value, "give 0 or more.")
    return number


def whole_number(key: str, value: object, least: int = 1, most: int = 2**31 - 1) -> int:
    number = _unwrapped(value)
    is_number = isinstance(number, numbers.Real) and not isinstance(number, bool)
    if not is_number or not least <= number <= most or number != int(number):
        limit = f" and at most {most}" if is_number and number > most else ""
        raise refusal(key, number, f"give a whole number of at least {least}{limit}.")
    return int(number)


def _as_list(values: Iterable[object]) -> list[object]:
    if not hasattr(values, "__array__"):
        return list(values)
    array = np.asanyarray(values)
    is_line = array.size == max(array.shape, default=1)  # MATLAB's vectors have two axes
    return (array.ravel() if is_line else array).tolist()


def real_numbers(key: str, values: object, unit: str = "") -> tuple[float, ...]:
    """One number or a flat, non-empty list of them."""
    values = _unwrapped(values)
    if isinstance(values, str | dict) or not isinstance(values, Iterable):
        return (real_number(key, values, unit),)
    items = _as_list(values)
    if not items:
        raise refusal(key, [], "the list is empty. Give at least one number.")
    try:
        return tuple(real_number(key, item, unit) for item in items)
    except SettingError:
        raise refusal(key, items, f"give a flat list of finite numbers{_in_unit(unit)}.") from None


def one_or_each(key: str, values: object) -> float | tuple[float, ...]:
    numbers = real_numbers(key, values)
    return numbers[0] if len(numbers) == 1 else numbers


def between(least: float, most: float) -> Callable[[str, object], float]:
    def check(key: str, value: object) -> float:
        number = real_number(key, value)
        if not least <= number <= most:
            raise refusal(key, value, f"give a number from {least:g} to {most:g}.")
        return number

    return check


def suggestion(word: object, known: Iterable[str]) -> str:
    lowered = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(str(word).lower(), lowered, n=1, cutoff=0.5)
    return f" Did you mean {lowered[nearest[0]]}?" if nearest else ""


def one_of(key: str, value: object, known: Iterable[str]) -> str:
    names = list(known)
    value = _unwrapped(value)
    if not isinstance(value, str) or value not in names:
        choices = ", ".join(names)
        raise refusal(key, value, f"unknown.{suggestion(value, names)} Choose from {choices}.")
    return str(value)


def text(key: str, value: object) -> str:
    if not isinstance(value, str | os.PathLike):
        raise refusal(key, value, "give a name or a path.")
    return str(value)


def choice(known: Iterable[str]) -> Callable[[str, object], str]:
    return lambda key, value: one_of(key, value, known)


def choice_or_function(known: Iterable[str]) -> Callable[[str, object], object]:
    return lambda key, value: value if callable(value) else one_of(key, value, known)


def name_of(chosen: str | Callable[..., Any]) -> str:
    """A ``functools.partial`` has that of its function, and an instance that of its class."""
    if isinstance(chosen, str):
        return chosen
    return getattr(getattr(chosen, "func", chosen), "__name__", type(chosen).__name__)


def each_user(key: str, values: tuple[float, ...], Q: int) -> tuple[float, ...]:
    if len(values) not in (1, Q):
        raise refusal(key, list(values), f"give one number, or one for each of Q={Q} users.")
    return values * (Q // len(values))
