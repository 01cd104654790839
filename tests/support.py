"""Helpers for running environments, and a model of the circuit written apart from the kernels."""

import os
import signal
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from scipy.linalg import expm

import inverter_agents
import inverter_gym

WEIGHTS = Path(inverter_agents.__file__).parent / "weights"
IDS = [f"InverterGym/{name}-v0" for name in ("Nominal", "LoadShift", "RandomLoad", "Realistic", "Rectifier")]
IDS += [f"InverterGym/{name}-v0" for name in ("Mixed", "Overload", "ThreeWire", "SixPulse")]
PAPER = {"l1": 9e-3, "l2": 3e-3, "c": 60e-6, "l_line": 1.5e-3, "r_line": 0.5, "r_load": 100.0, "u_dc": 800.0}
DT = 50e-6
KILL = getattr(signal, "SIGKILL", signal.SIGTERM)  # on Windows, the second is as abrupt
posix_only = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals, limits or paths")


def make(name="Nominal", **kwargs):
    return gymnasium.make(f"InverterGym/{name}-v0", **kwargs)


def make_vec(name="RandomLoad", num_envs=4, **kwargs):
    return gymnasium.make_vec(f"InverterGym/{name}-v0", num_envs, **kwargs)


def random_actions(*shape, seed=0):
    return np.random.default_rng(seed).integers(3, size=(*shape, 3))


def _stack(observations, rewards, actions, infos):
    own = {"observation": np.array(observations), "reward": np.array(rewards), "action": np.array(actions)}
    return own | {key: np.array([info[key] for info in infos]) for key in infos[0]}


def replay(env, actions, seed=0):
    """Arrays of everything that the environment returned; those from reset come first."""
    observation, info = env.reset(seed=seed)
    steps = [env.step(action) for action in actions]
    return _stack(
        [observation, *(s[0] for s in steps)], [s[1] for s in steps], actions, [info, *(s[4] for s in steps)]
    )


def control(env, policy, steps, seed=0):
    """As `replay`, in closed loop."""
    policy = inverter_gym.make_policy(policy, env) if isinstance(policy, str) else policy
    observation, info = env.reset(seed=seed)
    observations, rewards, actions, infos, state = [observation], [], [], [info], None
    for _ in range(steps):
        action, state = policy.predict(observations[-1], state)
        observation, reward, _, _, info = env.step(action)
        for values, value in (
            (observations, observation),
            (rewards, reward),
            (actions, action),
            (infos, info),
        ):
            values.append(value)
    return _stack(observations, rewards, actions, infos)


def mae(run):
    return np.abs(run["v_out"] - run["v_ref"])[40:].mean()


def measured(env, observations, name):
    """One quantity of all three phases in SI units."""
    columns = [env.unwrapped.observation_names.index(f"{name}_{phase}") for phase in "abc"]
    return observations[..., columns] * env.unwrapped.observation_units[columns]


def system(circuit, ohms, mode):
    """Equations 6 to 8 as one matrix on (i1, i2, v_c, 1)."""
    l_out = circuit["l2"] + circuit["l_line"]
    matrix = np.zeros((4, 4))
    if mode != 2:
        matrix[0, 2:] = -1 / circuit["l1"], (1 - 2 * mode) * circuit["u_dc"] / circuit["l1"]
    matrix[1, 1:3] = -(circuit["r_line"] + ohms) / l_out, 1 / l_out
    matrix[2, :2] = 1 / circuit["c"], -1 / circuit["c"]
    return matrix


def transition(circuit, ohms, mode, span=DT):
    return expm(system(circuit, ohms, mode) * span) @ np.diag([mode != 2, 1, 1, 1.0])


def output(circuit, ohms, x):
    """Equation 9, for states along the last axis."""
    return x[..., 2] - circuit["l2"] * (x[..., 2] - (circuit["r_line"] + ohms) * x[..., 1]) / (
        circuit["l2"] + circuit["l_line"]
    )
