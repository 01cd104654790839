"""Checks on users' values. Each raises a ValueError that names the setting."""

import difflib
import json
import math
import numbers
import re
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np


def number(name: str, value: Any, low: float = 0.0, high: float = math.inf) -> float:
    """A finite number in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, got {value!r}")
    if not low <= float(value) <= high:
        limits = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {limits}, got {value!r}")
    return float(value)


def positive(name: str, value: Any, high: float = 1e9) -> float:
    """A finite number above zero, and not so small that its inverse overflows a product."""
    if number(name, value, -math.inf) <= 0:
        raise ValueError(f"{name} must be positive, got {value!r}")
    return number(name, value, 1e-12, high)


def integer(name: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    """A whole number in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be a whole number, got {value!r}")
    if not low <= int(value) <= high:
        limits = f"at least {low}" if high == math.inf else f"between {low} and {high}"
        raise ValueError(f"{name} must be {limits}, got {value!r}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be true or false, got {value!r}")
    return bool(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(options)}; got {value!r}")
    return value


def section(name: str, value: Any, keys: Collection[str], required: Collection[str] = ()) -> dict[str, Any]:
    """A mapping that has no keys but `keys`. None counts as empty."""
    value = {} if value is None else value
    if not isinstance(value, Mapping):
        raise ValueError(f"{name} must be a mapping with keys from {', '.join(keys)}; got {value!r}")
    for key in value:
        if key not in keys:
            close = difflib.get_close_matches(str(key), list(keys), n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"known keys: {', '.join(keys) or 'none'}"
            raise ValueError(f"unknown key {key!r} in {name}; {hint}")
    for key in required:
        if key not in value:
            raise ValueError(f"{name} needs the key {key!r}")
    return dict(value)


def is_list(value: Any) -> bool:
    """Whether it is any sequence or array but text."""
    return not isinstance(value, str | bytes) and (
        isinstance(value, Sequence) or getattr(value, "ndim", 0) > 0
    )


def items(name: str, value: Any, length: int | None = None) -> list[Any]:
    if not is_list(value) or length not in (None, len(value)):
        raise ValueError(f"{name} must be a list{f' of {length} values' if length else ''}, got {value!r}")
    return value.tolist() if hasattr(value, "tolist") else list(value)


def increasing(name: str, times: Sequence[float]) -> None:
    for earlier, later in pairwise(times):
        if later <= earlier:
            raise ValueError(f"{name} must be sorted and distinct, but {later:g} follows {earlier:g}")


def assignment(text: str) -> tuple[str, Any]:
    """'key=value', where the value is JSON or else plain text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise ValueError(f"expected key=value, got {text!r}")
    try:
        return key, json.loads(value.lower() if value in ("True", "False") else value)
    except json.JSONDecodeError:
        return key, value


def assignments(listed: str) -> dict[str, Any]:
    """'key=value,key=value', where a value may itself hold commas."""
    return dict(assignment(item) for item in re.split(r",(?=\s*\w+\s*=)", listed) if item)
