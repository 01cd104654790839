"""Gradients on a grid and with three levels, beside central differences of the plain environment."""

import gymnasium
import numpy as np
import pytest
import torch

import gradients
import inverter_gym
from gradients import random_duties, roll_out
from inverter_gym._config.changes import with_changes
from inverter_gym.differentiable import DifferentiableEnv

STEPS = 40
SAG = {"grid.faults": [{"time": 2e-4, "duration": 1.2e-3, "voltage": 0.3, "phases": "bc", "jump": 15}]}
# Low enough for the reference to add reactive current from the start.
WEAK = {
    "grid.short_circuit_ratio": 2.5,
    "grid.steps": [{"time": 0, "voltage": 0.75}, {"time": 1e-3, "power": -9e3}],
}
LAGS = {
    "sensors": {"voltage": {"bandwidth": 2e4, "gain": 0.05}, "current": {"bandwidth": 5e4, "offset": 0.2}}
}
SATURATES = {"saturation": {"current": 25, "remaining": 0.5}}
QUICK_CARRIER = {"carrier_frequency": 7e3, "dead_time": 4e-6, "delay": 70e-6}
CASES = {
    "LCL": ("GridFollowing", {}),
    "LCL, real parts": ("GridFollowing", QUICK_CARRIER | WEAK | SAG | LAGS | SATURATES),
    "LCL, soft start": ("GridFollowing", {"start": "rest", "reference.ramp": 1.23e-3, "wiring": "four-wire"}),
    "three levels": ("ThreeLevel", QUICK_CARRIER | {"dc_link.capacitance": 5e-4}),
    "three levels, real parts": ("ThreeLevel", QUICK_CARRIER | WEAK | SAG | LAGS | SATURATES),
    "L, two levels": ("ThreeLevel", QUICK_CARRIER | WEAK | SATURATES | {"levels": 2, "dc_link": None}),
    "three levels, alone": ("UPS", {"levels": 3, "dc_link.capacitance": 2e-3, "start": "steady"}),
}


def settings_of(name, changes):
    return with_changes(gymnasium.spec(f"InverterGym/{name}-v0").kwargs, changes | {"action": "duty"})


@pytest.mark.parametrize("case", CASES)
def test_gradients_agree_with_central_differences(case):
    found = gradients.misses(settings_of(*CASES[case]), random_duties(0, STEPS))
    assert ("i_ref" in found, "v_mid" in found) == ("alone" not in case, "three" in case)
    for kind, (missed, _) in found.items():
        assert missed.max() < 1e-5, kind


@pytest.mark.parametrize("name", ["GridFollowing", "ThreeLevel"])
def test_the_squared_error_is_that_of_the_continuous_current(name):
    duties, config = random_duties(0, STEPS, 1), {"action": "duty", "max_episode_steps": STEPS}

    class Replay:
        action_type = "duty"

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return duties[state or 0].numpy(), (state or 0) + 1

    waveform = inverter_gym.record_waveform(name, Replay(), samples=200, config=config)
    squares = ((waveform["state"][..., 1] - waveform["i_ref"]) ** 2)[:-1].reshape(STEPS, -1, 3).mean(axis=1)
    found = roll_out(DifferentiableEnv(gradients.build(settings_of(name, {}), 1)), duties)["squared_error"]
    np.testing.assert_allclose(found[:, 0], squares, rtol=5e-3, atol=0.1)


def test_each_leg_has_its_own_gradient_where_three_level_edges_coincide():
    changes = LAGS | {"carrier_frequency": 1e4, "dead_time": 0, "dc_link.capacitance": 2e-4}
    env = DifferentiableEnv(gradients.build(settings_of("ThreeLevel", changes), 1))
    equal = torch.full((3, 1, 3), 0.97, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda duties: roll_out(env, duties)["observation"][-1], equal, atol=1e-4)
