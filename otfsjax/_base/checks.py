"""Refusals of bad settings, worded the same for Python and for the command line."""

import inspect
import numbers
import os
import re
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from otfsjax._base.vocabulary import why_unknown_value

# What is raised when an array will not give up its numbers, as JAX's keys and tracers do not.
NO_VALUE = (TypeError, ValueError, NotImplementedError, AttributeError, OverflowError)


class SettingError(ValueError):
    """A setting that cannot be used. The message names the key, the value and the remedy."""

    key: str | None = None
    """The setting, if the message starts with it and its value."""


def refusal(key: str, value: object, reason: str) -> SettingError:
    shown = repr(value) if isinstance(value, str) and not value.strip() else str(value)
    shown = re.sub(r"\s*\n\s*", " ", shown)
    shown = shown if len(shown) <= 200 else shown[:197] + "..."
    error = SettingError(f"{key}={shown}: {reason}")
    error.key = key
    return error


class Misfit(SettingError):
    """A sound setting that one scheme cannot meet. A ranking goes on without that scheme."""


def misfit(key: str, value: object, reason: str) -> Misfit:
    error = Misfit(str(refusal(key, value, reason)))
    error.key = key
    return error


def _in_unit(unit: str) -> str:
    return f", in {unit}" if unit else ""


def _as_scalar(value: Any) -> Any:
    if value is np.ma.masked:
        return None
    if getattr(value, "ndim", None) == 0:
        with suppress(*NO_VALUE):
            return value.item()
    return value


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_raw_key(value: Any) -> bool:
    """Whether the value looks like a ``jax.random.PRNGKey``, a type in which no setting comes."""
    is_jax = type(value).__module__.startswith("jax")
    return is_jax and getattr(value, "shape", None) == (2,) and str(value.dtype) == "uint32"


def flag(key: str, value: object) -> bool:
    value = _as_scalar(value)
    if not isinstance(value, numbers.Real | str | None):
        raise refusal(key, value, "give True or False.")
    return bool(value)


def real_number(key: str, value: Any, unit: str = "") -> float:
    value = _as_scalar(value)
    if not _is_number(value) or not abs(value) <= sys.float_info.max:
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
    number = _as_scalar(value)
    is_number = _is_number(number)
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
    """One number or a flat, non-empty list of them, as a tuple."""
    values = _as_scalar(values)
    if _is_raw_key(values):
        raise refusal(key, values, f"it is a random key. Give numbers{_in_unit(unit)}.")
    if isinstance(values, str | bytes | dict) or not isinstance(values, Iterable):
        return (real_number(key, values, unit),)
    try:
        items = _as_list(values)
    except NO_VALUE:
        raise refusal(key, values, f"give a finite number or a list{_in_unit(unit)}.") from None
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


def proper_share(key: str, value: object) -> float:
    share = real_number(key, value)
    if not 0 < share < 1:
        raise refusal(key, value, "give a share between 0 and 1, such as 0.1 for 10%.")
    return share


def one_of(key: str, value: object, known: Iterable[str]) -> str:
    names = list(known)
    value = _as_scalar(value)
    if isinstance(value, str) and value in names:
        return str(value)
    is_name = isinstance(value, str | numbers.Real)
    reason = why_unknown_value(key, value, names) if is_name else "give a name."
    raise refusal(key, value, f"{reason} Choose from {', '.join(names)}.")


def text(key: str, value: object) -> str:
    if not isinstance(value, str | os.PathLike):
        raise refusal(key, value, "give a name or a path.")
    return os.fsdecode(value) if isinstance(value, os.PathLike) else str(value)


def choice(known: Iterable[str]) -> Callable[[str, object], str]:
    return lambda key, value: one_of(key, value, known)


def choice_or_function(known: Iterable[str]) -> Callable[[str, object], object]:
    return lambda key, value: value if callable(value) else one_of(key, value, known)


def parameter_of(function: Callable[..., object], name: str) -> inspect.Parameter | None:
    """The parameter of this name, if a user's function has one."""
    with suppress(TypeError, ValueError):  # some callables have no signature
        return inspect.signature(function).parameters.get(name)
    return None


def name_of(chosen: str | Callable[..., Any]) -> str:
    """The name of a choice: a string itself, or the name of a function or a callable's class."""
    if isinstance(chosen, str):
        return chosen
    return getattr(getattr(chosen, "func", chosen), "__name__", type(chosen).__name__)


def each_user(key: str, values: tuple[float, ...], Q: int) -> tuple[float, ...]:
    if len(values) not in (1, Q):
        raise refusal(key, list(values), f"give one number, or one for each of Q={Q} users.")
    return values * (Q // len(values))
