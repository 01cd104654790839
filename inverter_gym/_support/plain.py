"""Users' values as plain Python and JSON, whichever library's containers and numbers they came in."""

import enum
import json
import numbers
import os
from collections.abc import Mapping
from typing import Any

from inverter_gym._support.checks import is_list


def plain(value: Any) -> Any:
    """A copy made of dicts, lists, numbers and text. Anything else is left as it is."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, enum.Enum):
        return plain(value.value)
    if hasattr(value, "tolist"):  # NumPy, pandas and torch
        value = value.tolist()
    if is_list(value):
        return [plain(item) for item in value]
    if isinstance(value, numbers.Real) and not isinstance(value, int):
        return float(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def as_json(value: Any) -> Any:
    """As `plain`, with anything else turned into text."""
    return json.loads(json.dumps(plain(value), default=str))


def whole(value: Any) -> Any:
    """1e4 as 10000. Anything else is left as it is."""
    return int(value) if isinstance(value, float) and value.is_integer() else value
