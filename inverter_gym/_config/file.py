"""Environment settings from a TOML or JSON file."""

import json
import os
import tomllib
from pathlib import Path
from typing import Any

from inverter_gym._config.loads import listed_loads
from inverter_gym._config.text import read_text

_MAX_MEGABYTES = 50


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The keyword arguments for `gymnasium.make` that a TOML or JSON file holds.

    A relative load profile path is taken from the file's own folder.
    """
    text = read_text(path, _MAX_MEGABYTES)
    is_json = Path(path).suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        config = json.loads(text, object_pairs_hook=_unique_keys) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    if not isinstance(config, dict):
        raise ValueError(f"{path} must hold a mapping of settings, not a {type(config).__name__}")
    for load in listed_loads(config.get("load")):
        if isinstance(load.get("path"), str):
            load["path"] = str(Path(path).parent / Path(load["path"]).expanduser())
    return config


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise ValueError(f"the key {key!r} appears twice")
        mapping[key] = value
    return mapping
