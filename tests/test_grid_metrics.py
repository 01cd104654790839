"""The metrics of a grid's current, against signals that are known and against an FFT of the waveform."""

import numpy as np
import pytest

import inverter_gym
from inverter_gym._evaluation.metrics import Meter
from inverter_gym._evaluation.run import started
from inverter_gym._plant import layout
from inverter_gym._plant.circuits import build_tables
from support import DT, make

RATED = 12471 / (1.5 * 326.6)
STEADY = {"grid.steps": [], "max_episode_steps": 3200}


def measure(error, frequency=50, steps=1700, changes=()):
    """The metrics of an error, as a share of the rated peak, given as a function of the angle (points, 1)."""
    settings = make("GridFollowing", **{"reference.frequency": frequency}).unwrapped.settings
    meter, (plant, (_, _, truths)) = Meter(settings, 1, steps), started(build_tables(settings), [0])
    for instant in range(steps + 1):
        plant.units["step"] = instant
        if instant in changes:
            plant.units["load_changed"] = instant
        meter.add(plant.state, truths, np.zeros(1))
        angle = 2 * np.pi * frequency * (instant * DT + meter.offsets[0][:, None])
        meter.samples[0, ..., layout.I2] = RATED * error(angle)
    return {name: values[0] for name, values in meter.metrics().items()}


@pytest.mark.parametrize("frequency", [50, 60])
@pytest.mark.parametrize(
    ("order", "limit"), [(2, 0.01), (5, 0.04), (11, 0.02), (22, 0.015), (34, 0.006), (49, 0.003)]
)
def test_each_order_is_held_to_its_own_limit_and_the_fundamental_to_none(order, limit, frequency):
    found = measure(lambda angle: 0.1 * np.sin(angle) + 0.012 * np.sin(order * angle + 1), frequency)
    assert (found["trd"], found["harmonic_ratio"]) == pytest.approx((0.012, 0.012 / limit), rel=0.01)
    assert found["within_limits"] == (limit > 0.012)
    assert found["steady_current_error"] == pytest.approx(
        RATED * np.hypot(0.1, 0.012) / np.sqrt(2), rel=0.002
    )


def test_trd_takes_in_dc_interharmonics_and_orders_past_50():
    found = measure(lambda angle: 0.01 + 0.02 * np.sin(40.5 * angle) + 0.03 * np.sin(150 * angle))
    assert found["trd"] == pytest.approx(np.sqrt(2 * 0.01**2 + 0.02**2 + 0.03**2), rel=0.01)
    assert found["harmonic_ratio"] > 0.6 * 0.02 / 0.003  # what lies between two orders goes to both


def test_the_worst_phase_decides_the_limit():
    found = measure(lambda angle: np.sin(5 * angle) * [0, 0.06, 0])
    assert (found["harmonic_ratio"], found["trd"]) == pytest.approx((1.5, 0.06 / np.sqrt(3)))


def test_the_cycle_after_a_change_is_not_steady():
    def burst(angle):
        return 0.01 * np.sin(5 * angle) + 0.5 * (np.abs(angle / (2 * np.pi) - 2.5) < 0.5)

    assert measure(burst, changes=[800])["trd"] == pytest.approx(0.01)
    assert measure(burst)["trd"] > 0.3
    assert np.isnan(measure(burst, changes=[700, 1400])["trd"])


@pytest.mark.parametrize(("name", "policy"), [("GridFollowing", "fcs-mpc"), ("ThreeLevel", "pi-pwm")])
def test_trd_and_the_errors_are_those_of_the_recorded_current(name, policy):
    result = inverter_gym.evaluate(name, policy, episodes=1, seed=1, config=STEADY)
    waveform = inverter_gym.record_waveform(name, policy, seed=1, samples=8, config=STEADY)
    current, found = waveform["state"][..., 1], result[policy]
    squares = np.abs(np.fft.rfft(current[3200:-1], axis=0, norm="forward")) ** 2
    squares[0], squares[7] = squares[0] / 2, 0  # of seven cycles
    assert found["trd"] == pytest.approx(2 * np.sqrt(squares.sum(axis=0).mean()) / RATED, rel=0.04)
    error = (current - waveform["i_ref"])[320:]
    assert found["current_rms_error"] == pytest.approx(np.sqrt((error**2).mean()), rel=0.01)
    assert found["current_mae"] == pytest.approx(np.abs(error[::8]).mean(), rel=1e-6)

    assert found["mae"] is None and "no compliance test" in str(result)
    volts = [line for line in str(result).splitlines() if "(V)" in line]
    assert [line.split()[0] for line in volts] == ["midpoint"] * (name == "ThreeLevel")
    figures = result.figures()
    assert all("(V)" not in axes.get_ylabel() for figure in figures.values() for axes in figure.axes)
    limits = figures["spectrum"].axes[0].lines[-1].get_ydata()
    assert (limits[0], limits[3], limits[-1]) == pytest.approx((1, 4, 0.3))


def test_distortion_above_the_highest_order_is_not_within_the_limits():
    found = measure(lambda angle: 0.06 * np.sin(70 * angle), 50)
    assert found["harmonic_ratio"] < 1 and found["trd"] > 0.05 and found["within_limits"] == 0


def test_an_episode_that_trips_is_not_within_the_limits_and_ranks_last():
    result = inverter_gym.evaluate("ThreeLevel", ["random", "fcs-mpc"], episodes=2, config=STEADY)
    tripping, running = result["random"], result["fcs-mpc"]
    assert (tripping["tripped"], tripping["within_limits"], tripping["rank"]) == (1, 0, 2)
    assert tripping["midpoint_offset"] > 75 > 15 > running["midpoint_offset"]
    assert running["switching_frequency"] == pytest.approx(500, rel=0.1)
