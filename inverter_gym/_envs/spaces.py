"""The spaces, the checks of actions, and what actions mean for the switches."""

from typing import Any

import numpy as np
from gymnasium import spaces

from inverter_gym._config.settings import BLOCK_NAMES, Design
from inverter_gym._plant.layout import BLOCK, FIRST_ERROR, OBSERVATION_BOUND
from inverter_gym._plant.observation import block_units
from inverter_gym._plant.step import gates_from_modes
from inverter_gym._support import checks

Conditions = dict[str, Any]
UNITS, CARRIER = "observation_units", "carrier_frequency"
VARIED = "carrier_varied"  # in a note: whether earlier episodes had another carrier
ENTRIES = "block_names"  # in a note, if there is a grid or a third level
_MARK = "inverter_gym_conditions"  # saved models hold this name


def observation_space() -> spaces.Box:
    bounds = np.full((3, BLOCK), OBSERVATION_BOUND, np.float32)
    bounds[:, FIRST_ERROR - 1 :] = 1.0
    return spaces.Box(-bounds.ravel(), bounds.ravel(), dtype=np.float32)


def block_space() -> spaces.Box:
    """Of one phase's part of the observation."""
    whole = observation_space()
    return spaces.Box(whole.low[:BLOCK], whole.high[:BLOCK], dtype=np.float32)


def action_space(action: str) -> spaces.Space:
    return (
        spaces.MultiDiscrete([3, 3, 3]) if action == "switches" else spaces.Box(-1.0, 1.0, (3,), np.float32)
    )


def conditions_of(settings: Design) -> Conditions:
    """The settings that say what the spaces' numbers mean. Only duties have a carrier."""
    units = {UNITS: np.tile(block_units(settings), 3).tolist()}
    return units | {CARRIER: settings.carrier_frequency} if settings.action == "duty" else units


def mark(settings: Design, *targets: spaces.Space, earlier: Conditions | None = None) -> Conditions:
    """Write a note on spaces, which a saved model keeps: the conditions, and "u_dc" to check them by.

    It has plain values, so the spaces compare as before and load without this package.
    `earlier` is the note of the episodes before.
    """
    note = conditions_of(settings) | {"u_dc": settings.circuit.u_dc}
    if settings.block_names != BLOCK_NAMES:
        note[ENTRIES] = list(settings.block_names)
    if earlier and (VARIED in earlier or earlier.get(CARRIER) != note.get(CARRIER)):
        note[VARIED] = True
    for space in targets:
        setattr(space, _MARK, note)
    return note


def marked(*candidates: spaces.Space) -> Conditions:
    """What `mark` wrote on any of these. A wrapper that replaces a space loses it."""
    return next(filter(None, (getattr(space, _MARK, None) for space in candidates)), {})


def numeric(actions: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        values = np.asarray(actions)
    except ValueError:
        raise ValueError(f"the action must have shape {shape}, got a ragged list") from None
    if values.dtype.kind not in "iuf":
        raise ValueError(f"the action must hold numbers, got {actions!r}")
    if values.shape != shape:
        raise ValueError(f"the action must have shape {shape}, got shape {values.shape}")
    return values


def whole(actions: Any, shape: tuple[int, ...], count: int) -> np.ndarray:
    """Checked int64 actions from 0 to count − 1."""
    values = numeric(actions, shape)
    if values.dtype.kind == "f" and (fractional := values != np.round(values)).any():
        raise ValueError(f"the action must hold whole numbers, got {values[fractional][0]}")
    if (outside := (values < 0) | (values >= count)).any():
        raise ValueError(f"the action is out of the range 0 to {count - 1}, got {values[outside][0]}")
    return values.astype(np.int64)


def write_commands(action: str, actions: Any, shape: tuple[int, ...], commands: np.ndarray) -> None:
    """Check actions of the given shape and write them to `commands` (n, 3) as gates or duties."""
    values = numeric(actions, shape)
    if action == "duty":
        if not (inside := np.abs(values.astype(float)) <= 1).all():
            raise ValueError(f"the duty action is out of the range -1 to 1, got {values[~inside][0]}")
        commands[:] = values
    elif values.dtype != np.int64 or not gates_from_modes(values.ravel(), commands.ravel()):
        gates_from_modes(whole(values, shape, 3).ravel(), commands.ravel())


def gate_signals(actions: Any, levels: int = 2) -> np.ndarray:
    """The states of switches S1 to S6, shape (..., 6), for switch actions of shape (..., 3).

    With three levels there are twelve: each leg's four, from the upper rail down.
    """
    modes = whole(actions, (*np.shape(actions)[:-1], 3), 3)
    if checks.integer("levels", levels, 2, 3) == 2:
        switches = [modes == 0, modes == 1]
    else:
        switches = [modes == 0, modes != 1, modes != 0, modes == 1]
    return np.stack(switches, axis=-1).reshape(*modes.shape[:-1], 3 * len(switches)).astype(np.int64)
