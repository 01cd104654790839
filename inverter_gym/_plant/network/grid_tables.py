"""The `grid` setting as the tables that the network's kernel reads."""

import math
from typing import Any

import numpy as np

from inverter_gym._config.grid import Fault, Step
from inverter_gym._config.settings import Settings
from inverter_gym._plant.network import layout
from inverter_gym._support.records import record


def grid_shape(settings: Settings) -> dict[str, Any]:
    """The grid's fields of SHAPE."""
    grid, peak = settings.grid, settings.reference.peak
    if grid is None:
        return {}
    omega, waves = 2 * math.pi * settings.reference.frequency, np.zeros((layout.MAX_WAVES, 3))
    waves[: 1 + len(grid.harmonics)] = [(1, 1, 1), *((order, *shares) for order, shares in grid.harmonics)]
    return dict(zip(("orders", "least_shares", "most_shares"), waves.T, strict=True)) | {
        "grid_peak": peak,
        "rating": grid.rating,
        "nominal_turn": omega * settings.dt,
        "reading_gain": 2 / (3 * peak),
        "least_grid_henries": settings.grid_inductance[0],
        "most_grid_henries": settings.grid_inductance[1],
        "grid_steps": 1 + len(grid.steps),
        "is_l_filter": settings.circuit.c == 0,
    }


def grid_changes(settings: Settings) -> np.ndarray:
    """CHANGE records: how it begins, its steps, and then its faults."""
    grid, frequency = settings.grid, settings.reference.frequency
    if grid is None:
        return np.zeros(0, layout.CHANGE)
    first = Step((0.0, 0.0), grid.power, grid.reactive_power, (frequency, frequency), voltage=(1.0, 1.0))
    changes: list[Step | Fault] = [first, *grid.steps, *grid.faults]
    return np.concatenate([_change(each, settings) for each in changes])


def _change(change: Step | Fault, settings: Settings) -> np.ndarray:
    assert settings.grid is not None

    def scaled(name: str, factor: float) -> np.ndarray:
        return factor * np.array(getattr(change, name, None) or (math.nan, math.nan))

    return record(
        layout.CHANGE,
        time=scaled("time", settings.control_rate),
        duration=scaled("duration", settings.control_rate),
        power=scaled("power", 1 / settings.grid.rating),
        reactive_power=scaled("reactive_power", 1 / settings.grid.rating),
        omega=scaled("frequency", 2 * math.pi),
        jump=scaled("jump", math.pi / 180),
        voltage=scaled("voltage", 1.0),
        phases=[phase in getattr(change, "phases", "") for phase in "abc"],
    )
