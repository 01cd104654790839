"""The observation's layout and scaling."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from inverter_gym._config.settings import Design, Settings
from inverter_gym._plant import layout
from inverter_gym._plant.layout import BLOCK_NAMES

_HEADROOM = 1.25  # for ripple and overshoot
_V_OUT_ERROR, _V_C_ERROR, _I_C_ERROR = range(layout.FIRST_ERROR, layout.BLOCK)


def observation_names(block_names: Sequence[str]) -> tuple[str, ...]:
    return tuple(f"{name}_{phase}" for phase in "abc" for name in block_names)


OBSERVATION_NAMES = observation_names(BLOCK_NAMES)  # with two levels and no grid


def block_units(settings: Design) -> np.ndarray:
    """The SI value of 1.0 in each entry of one phase's block, shape (12,)."""
    pinned = settings.observation_units
    return natural_units(settings) if pinned is None else np.array(pinned)


def natural_units(settings: Design) -> np.ndarray:
    """What `block_units` gives unless the setting `observation_units` pins them.

    Units follow the circuit's own scales, but only in factors of four, so that circuits near each other
    share them and a policy or a dataset made for one reads the other correctly.
    """
    circuit = settings.circuit
    volts = _near(400.0, circuit.u_dc / 2)
    # What one step at full voltage does to the current.
    current_step, small_volts = circuit.u_dc * settings.dt / circuit.l1, _near(16.0, circuit.u_dc / 25)
    if settings.grid is None:
        amperes = _near(16.0, circuit.u_dc / (4 * circuit.impedance))
        reference = [volts, _near(125e3, circuit.u_dc * math.pi * settings.reference.frequency)]
        voltage_step = _near(4.0, current_step * settings.dt / circuit.c)
        errors = [voltage_step, voltage_step, _near(4.0, current_step)]
    else:
        amperes = _near(16.0, settings.rated_current)
        reference = [amperes, _near(5e3, settings.rated_current * 2 * math.pi * settings.reference.frequency)]
        errors = [_near(1.0, current_step / 4), _near(4.0, current_step), small_volts]
    measured = [amperes, amperes, volts, volts, small_volts if settings.levels == 3 else volts, 2 * volts]
    return np.array([*measured, *reference, 1.0, *errors])


def _near(unit: float, scale: float) -> float:
    return unit * 4.0 ** round(math.log(scale / unit, 4))


def _follows_current(units: Sequence[float]) -> bool:
    """Whether the reference has the currents' unit. If all were pinned alike, it is taken for a voltage."""
    return units[layout.I_REF] == units[layout.I1] != units[layout.V_C]


def describe_units(units: Sequence[float]) -> str:
    shared = f"{units[layout.I1]:g} A, {units[layout.V_C]:g} V and {units[layout.DV_REF] / 1e3:g}"
    if _follows_current(units):
        return f"{shared} A/ms ({units[layout.FIRST_ERROR]:g} A for the error)"
    return f"{shared} V/ms ({units[_V_C_ERROR]:g} V and {units[_I_C_ERROR]:g} A for errors)"


def direct_scales(settings: Design, amperes: float, volts: float) -> np.ndarray:
    """The sizes of a block's entries before the last action, given those of its currents and voltages."""
    circuit, reference = settings.circuit, settings.reference
    wanted = [reference.highest_peak, reference.steepest_slope]
    if settings.grid is not None:
        wanted = [settings.rated_current, settings.rated_current * 2 * math.pi * reference.frequency]
    fifth = circuit.u_dc if settings.levels == 3 else volts
    return np.array([amperes, amperes, volts, volts, fifth, circuit.u_dc, *wanted])


def warn_if_clipped(settings: Settings) -> None:
    """Pinned units can be too small for what the circuit ordinarily does."""
    if settings.observation_units is None:
        return
    circuit, reference = settings.circuit, settings.reference
    volts, slope = reference.highest_peak, reference.steepest_slope
    conductance = sum(1 / load.extremes[0] for load in settings.loads if load.extremes[0] > 0)
    inrush = settings.rated_current if settings.grid else volts / circuit.impedance
    amperes = settings.current_limit or max(volts * conductance + circuit.c * slope, inrush)
    ordinary = direct_scales(settings, amperes, volts)
    units, own = (each(settings)[: len(ordinary)] for each in (block_units, natural_units))
    bounds = layout.OBSERVATION_BOUND * units
    clipped = (_HEADROOM * ordinary > bounds) & (units < own)
    if clipped.any():
        listed = ", ".join(
            f"{settings.block_names[at]} at {bounds[at]:g} (it reaches about {ordinary[at]:.3g})"
            for at in np.flatnonzero(clipped)
        )
        warnings.warn(
            f"observation_units are too small for this circuit: in SI units, they clip {listed}",
            stacklevel=2,
        )


def in_other_units(observations: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """Observations (..., 36) or blocks in units that are smaller by `ratios` (12,)."""
    blocks = np.reshape(observations, (-1, layout.BLOCK))
    scaled, errors = blocks * ratios, slice(layout.FIRST_ERROR, None)
    scaled[:, errors] /= 1 - np.abs(blocks[:, errors]) + np.abs(scaled[:, errors])  # squashed anew
    bound = layout.OBSERVATION_BOUND
    return scaled.clip(-bound, bound).astype(np.float32).reshape(np.shape(observations))


def error_gain(units: Sequence[float]) -> float:
    """The unit of v_c, or on a grid of i1, over that of its error."""
    return units[layout.I1 if _follows_current(units) else layout.V_C] / units[_V_C_ERROR]


def observed_error_gain(observations: object) -> float | None:
    """The `error_gain` of an environment's own observations, stacked or not. None for anything else.

    The errors repeat what other entries say, and normalising breaks that agreement.
    """
    if not isinstance(observations, np.ndarray) or observations.shape[-1] % layout.BLOCK:
        return None
    blocks = observations.reshape(-1, layout.BLOCK).astype(float)
    of_voltages = _gain_between(blocks, [layout.V_OUT, layout.V_C], [_V_OUT_ERROR, _V_C_ERROR])
    return of_voltages or _gain_between(blocks, [layout.I1], [_V_C_ERROR])


def _gain_between(blocks: np.ndarray, signals: list[int], their_errors: list[int]) -> float | None:
    unclipped = np.abs(blocks[:, signals]) < layout.OBSERVATION_BOUND
    differences = (blocks[:, signals] - blocks[:, [layout.V_REF]])[unclipped]
    squashed = blocks[:, their_errors][unclipped]
    if not differences.any() or not (np.abs(squashed) < 1).all():
        return None
    largest = np.abs(differences).argmax()
    gain = squashed[largest] / (1 - abs(squashed[largest])) / differences[largest]
    errors = gain * differences
    return (
        float(gain) if gain > 0 and np.allclose(errors / (1 + np.abs(errors)), squashed, atol=1e-3) else None
    )


def phase_rows(array: np.ndarray) -> np.ndarray:
    """A view with one row for each phase, from an array of shape (n, 3, ...)."""
    return array.reshape(3 * len(array), *array.shape[2:])
