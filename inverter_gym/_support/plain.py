"""Values as plain JSON."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np


def as_json(value: Any) -> Any:
    """A copy made of plain JSON values."""

    def plain(item: Any) -> Any:
        if isinstance(item, Mapping):
            return dict(item)
        return item.tolist() if isinstance(item, np.ndarray | np.generic) else str(item)

    return json.loads(json.dumps(value, default=plain))
