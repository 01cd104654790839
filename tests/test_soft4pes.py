"""Soft4PES's one-step predictive control of three levels, run on our plant, gives Soft4PES's figures.

Its low-voltage set is 400 V, 18 A and 50 Hz, with a 750 V link, a stiff midpoint and 3 mH on a 5 mH grid.
There is no delay, dead time or noise, and the rated current flows in phase with the grid's EMF.
"""

from itertools import product

import numpy as np
import pytest

from support import make

THEIR_DISTORTION, THEIR_HERTZ = 0.0439, 592
PEAK_VOLTS, PEAK_AMPERES, HERTZ, RAIL = 400 * np.sqrt(2 / 3), 18 * np.sqrt(2), 50, 375
CIRCUIT = {"u_dc": RAIL, "l1": 3e-3, "r1": 0.1, "c": 0, "l2": 0, "l_line": 5e-3, "r_line": 0.07}
PERIOD, SWITCHING_WEIGHT = 100e-6, 0.005  # s, and pu² for each step of one level
SETTLING_CYCLES, CYCLES, DEVICES = 2, 10, 12
CYCLE = round(1 / (HERTZ * PERIOD))  # periods
SAMPLES = 10  # steps of the plant in each period. The control instants alone would overstate the ripple

ACTIONS = np.array(list(product(range(3), repeat=3)))
LEVELS = np.array([1, -1, 0])[ACTIONS]
CLARKE = 2 / 3 * np.exp(2j * np.pi / 3 * np.arange(3))


def one_step_mpc(current, emf, last_levels):
    """The row of LEVELS with the least squared error a period on, by Euler's method, plus switching."""
    henries, ohms = CIRCUIT["l1"] + CIRCUIT["l_line"], CIRCUIT["r1"] + CIRCUIT["r_line"]
    predicted = current + PERIOD / henries * (RAIL * LEVELS @ CLARKE - emf - ohms * current)
    wanted = emf / PEAK_VOLTS * np.exp(2j * np.pi * HERTZ * PERIOD)
    moves = np.abs(LEVELS - last_levels)
    costs = np.abs(wanted - predicted / PEAK_AMPERES) ** 2 + SWITCHING_WEIGHT * moves.sum(axis=1)
    return np.where(moves.max(axis=1) < 2, costs, np.inf).argmin()


def run_mpc():
    """The settled currents, of shape (samples, 3), and how many devices turned on meanwhile."""
    env = make(
        levels=3,
        wiring="three-wire",
        off_mode="diodes",
        circuit=CIRCUIT,
        reference={"peak": PEAK_VOLTS, "frequency": HERTZ, "angles": [0, -120, 120]},
        grid={"rating": 1.5 * PEAK_VOLTS * PEAK_AMPERES},
        control_rate=SAMPLES / PERIOD,
        max_episode_steps=-1,
    )
    info, levels, currents, turn_ons = env.reset(seed=0)[1], np.zeros(3), [], []
    for _ in range((SETTLING_CYCLES + CYCLES) * CYCLE):
        choice = one_step_mpc(info["state"][:, 1] @ CLARKE, info["v_grid"] @ CLARKE, levels)
        levels = LEVELS[choice]
        for _ in range(SAMPLES):
            info = env.step(ACTIONS[choice])[4]
            currents.append(info["state"][:, 1])
            turn_ons.append(info["turn_ons"])
    settled = SETTLING_CYCLES * CYCLE * SAMPLES
    return np.array(currents[settled:]), sum(turn_ons[settled:])


def test_one_step_mpc_on_three_levels_gives_their_distortion_and_switching_frequency():
    currents, turn_ons = run_mpc()
    amplitudes = 2 * np.abs(np.fft.rfft(currents, axis=0)) / len(currents) / PEAK_AMPERES
    fundamental, others = amplitudes[CYCLES], np.delete(amplitudes, [0, CYCLES], axis=0)
    assert fundamental == pytest.approx(1, abs=0.02)
    assert np.linalg.norm(others, axis=0).mean() == pytest.approx(THEIR_DISTORTION, rel=0.1)
    assert turn_ons / DEVICES / (CYCLES / HERTZ) == pytest.approx(THEIR_HERTZ, rel=0.1)
