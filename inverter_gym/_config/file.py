"""Environment settings from a TOML, JSON or YAML file."""

import json
import os
import tomllib
from pathlib import Path
from typing import Any

from inverter_gym._config.loads import listed_loads
from inverter_gym._config.text import read_text
from inverter_gym._support.plain import whole

_MAX_MEGABYTES, _MAX_YAML_MEGABYTES = 50, 2


def read_config(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The keyword arguments for `gymnasium.make` that a TOML, JSON or YAML file holds.

    A relative load profile path is taken from the file's own folder.
    """
    suffix = Path(path).suffix.lower() if isinstance(path, str | os.PathLike) else ""
    is_yaml = suffix in (".yaml", ".yml")
    text = read_text(path, _MAX_YAML_MEGABYTES if is_yaml else _MAX_MEGABYTES)
    language = "YAML" if is_yaml else "JSON" if suffix == ".json" or text.lstrip().startswith("{") else "TOML"
    try:
        if is_yaml:
            from inverter_gym._config.yaml_settings import parse_yaml

            config = parse_yaml(text)
        elif language == "JSON":
            config = json.loads(text, object_pairs_hook=_unique_keys) if text.strip() else None
        else:
            config = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid {language}: {error}") from None
    if config is None or (language == "TOML" and not config):
        raise ValueError(f"{path} holds no settings; write some in it, or leave the file out")
    if not isinstance(config, dict):
        raise ValueError(f"{path} must hold a mapping of settings, not a {type(config).__name__}")
    if "max_episode_steps" in config:
        config["max_episode_steps"] = whole(config["max_episode_steps"])
    for holder, key in [
        (config, "load.path"),
        *((load, "path") for load in listed_loads(config.get("load"))),
    ]:
        if isinstance(holder.get(key), str):
            holder[key] = str(Path(path).parent / Path(holder[key]).expanduser())
    return config


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise ValueError(f"the key {key!r} appears twice")
        mapping[key] = value
    return mapping
