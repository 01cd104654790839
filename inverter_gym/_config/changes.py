"""Changing settings: "circuit" replaces that section as a whole, and "circuit.r1" changes one key of it."""

import difflib
import json
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from inverter_gym._config.grid import Grid
from inverter_gym._config.loads import RandomSteps
from inverter_gym._config.settings import SETTING_NAMES, Settings
from inverter_gym._support.plain import plain

_OTHER_NAME = {"circuit.u_dc": "circuit.u_link", "circuit.u_link": "circuit.u_dc"}  # of one thing
_NEAR = 0.85  # difflib's likeness, which "deadtime" reaches and "last_reward" does not


def is_setting(name: str) -> bool:
    """Whether it names a setting, or a key in one."""
    return name.partition(".")[0] in SETTING_NAMES


def refuse_near_miss(name: str, holder: Any) -> None:
    """Refuse to give `holder` a new attribute whose name was probably meant for a setting."""
    if is_setting(name) or hasattr(holder, name):
        return
    sections = {each.name: each.type for each in fields(Settings)} | {"load": RandomSteps, "grid": Grid}
    keys = [
        f"{section}.{key.name}"
        for section, kind in sections.items()
        if is_dataclass(kind)
        for key in fields(kind)
    ]
    keys += ["circuit.u_link", "load.ohms", "load.inductance", "load.rectifier", "load.connected"]
    meant = [key for key in keys if key.partition(".")[2] == name.lower()]
    meant = meant or difflib.get_close_matches(name.lower(), [*SETTING_NAMES, *keys], n=1, cutoff=_NEAR)
    if meant:
        choices = " or ".join(map(repr, meant))
        raise ValueError(f"{name!r} is no setting, so it would have no effect; did you mean {choices}?")


def with_changes(kwargs: Mapping[str, Any], changes: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """A plain copy with the changes made, and no dotted key. Those are applied after the whole sections."""
    changed: dict[str, Any] = {}
    for given in (plain(kwargs), plain(changes or {})):
        dotted = {name: value for name, value in given.items() if isinstance(name, str) and "." in name}
        changed |= {name: value for name, value in given.items() if name not in dotted}
        for name in sorted(dotted, key=lambda name: name.count(".")):
            if _OTHER_NAME.get(name) in dotted:
                raise ValueError(f"give either {name} or {_OTHER_NAME[name]}, which set the same thing")
            _assign(changed, name, dotted[name])
    return changed


def _assign(kwargs: dict[str, Any], dotted: str, value: Any) -> None:
    *sections, key = dotted.split(".")
    for section in sections:
        if kwargs.get(section) is None:
            kwargs[section] = {"kind": "constant"} if section == "load" else {}
        kwargs = kwargs[section]
        if not isinstance(kwargs, dict):
            raise ValueError(f"cannot set {dotted}: {section} has no keys")
    if dotted in _OTHER_NAME:
        kwargs.pop(_OTHER_NAME[dotted].removeprefix("circuit."), None)
    kwargs[key] = value


def warn_of_dropped_keys(old: Mapping[str, Any], new: Mapping[str, Any], settings: Settings) -> None:
    """Name the keys that have changed only because a section of `new` leaves them out.

    Neither mapping has dotted keys, and `settings` is `new`, parsed.
    """
    for name in SETTING_NAMES:
        moves = [
            f"{dotted} from {_shown(before)} to {_shown(after)}"
            for dotted, before in _left_out(name, old.get(name), new.get(name))
            if (after := _default(settings, dotted)) != before
        ]
        if moves:
            example = _example(name, new[name])
            warnings.warn(
                f"a mapping replaces the earlier {name} as a whole, so leaving keys out has changed "
                f"{', '.join(moves)}. To keep them, change single keys, as in **{{'{example}': ...}} or "
                f"--set {example}=...; if it is meant, give those keys too",
                stacklevel=3,
            )


def _left_out(path: str, old: Any, new: Any) -> Iterator[tuple[str, Any]]:
    """An empty section, None, and another kind of load all say plainly that nothing is to be kept."""
    if not (isinstance(old, dict) and isinstance(new, dict) and new) or old.get("kind") != new.get("kind"):
        return
    if path == "grid.harmonics":  # one value, though it is written as a mapping
        return
    given = {f"{path}.{key}" for key in new}
    for key, value in old.items():
        if key in new:
            yield from _left_out(f"{path}.{key}", value, new[key])
        elif _OTHER_NAME.get(f"{path}.{key}") not in given:
            yield f"{path}.{key}", value


def _default(settings: Settings, dotted: str) -> Any:
    """What a key that was left out has become; None where it is simply absent."""
    section, _, key = dotted.partition(".")
    if section != "load":
        return plain(getattr(getattr(settings, section), key, None))
    load = settings.load
    parts = {"load": load.random, "load.rectifier": load, "load.connected": load.connected}
    path, _, key = dotted.rpartition(".")
    own = {"load.ohms": settings.circuit.r_load, "load.inductance": load.inductance}
    return own.get(dotted, getattr(parts.get(path), key, None))


def _example(name: str, section: dict[str, Any]) -> str:
    return next((f"{name}.{key}" for key in section if key != "kind"), f"{name}.kind")


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else json.dumps(value, default=str)
