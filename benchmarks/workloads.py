"""The work that `speed.py` times, all through public interfaces."""

import itertools
import tempfile
import time
import warnings
from pathlib import Path

import gymnasium
import numpy as np
from scipy.linalg import expm

import inverter_gym
from timing import Work

RANDOM_LOAD = "InverterGym/RandomLoad-v0"


def single_steps(env: gymnasium.Env, steps: int) -> Work:
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def work() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return work


def snapshots(env: gymnasium.Env | gymnasium.vector.VectorEnv, pairs: int) -> Work:
    env.reset(seed=0)
    base = env.unwrapped

    def work() -> int:
        for _ in range(pairs):
            base.set_state(base.get_state())
        return pairs * getattr(base, "num_envs", 1)

    return work


def vector_steps(env_id: str, num_envs: int, steps: int = 2001, **options: object) -> Work:
    """By default one whole episode and its reset, under random actions."""
    envs = gymnasium.make_vec(env_id, num_envs, **options)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    actions = itertools.cycle([envs.action_space.sample() for _ in range(101)])

    def work() -> int:
        for _ in range(steps):
            envs.step(next(actions))
        return steps * num_envs

    return work


def windows(env_id: str, num_envs: int, window: int = 16) -> tuple[Work, Work]:
    """The same steps under `pr-pwm`'s duties: plain, and differentiated with their backward pass."""
    import torch

    from inverter_gym.differentiable import DifferentiableEnv

    torch.set_num_threads(1)
    envs = gymnasium.make_vec(env_id, num_envs, start="steady")
    policy, (observations, _), state = inverter_gym.make_policy("pr-pwm", envs), envs.reset(seed=0), None
    snapshot, duties, env = envs.get_state(), [], DifferentiableEnv(envs)
    for _ in range(10 * window):
        actions, state = policy.predict(observations, state)
        observations = envs.step(actions)[0]
        duties.append(actions)

    def plain() -> int:
        envs.set_state(snapshot)
        for actions in duties:
            envs.step(actions)
        return len(duties) * num_envs

    def differentiated() -> int:
        envs.set_state(snapshot)
        for first in range(0, len(duties), window):
            steps = [
                env.step(torch.tensor(each, requires_grad=True)) for each in duties[first : first + window]
            ]
            sum(seen.sum() + info["squared_error"].sum() for seen, _, _, _, info in steps).backward()
            env.detach()
        return len(duties) * num_envs

    return plain, differentiated


def closed_loop_observations(
    num_envs: int, steps: int, env_id: str = RANDOM_LOAD, name: str = "rho-rls"
) -> np.ndarray:
    envs = gymnasium.make_vec(env_id, num_envs)
    policy, state, observations = inverter_gym.make_policy(name, envs), None, [envs.reset(seed=0)[0]]
    for _ in range(steps - 1):
        actions, state = policy.predict(observations[-1], state)
        observations.append(envs.step(actions)[0])
    return np.array(observations)


def decisions(name: str, observations: np.ndarray, env_id: str = RANDOM_LOAD) -> Work:
    policy = inverter_gym.make_policy(name, gymnasium.make(env_id))

    def work() -> int:
        state = None
        for batch in observations:
            _, state = policy.predict(batch, state)
        return observations.size // 36

    return work


def numpy_enumeration(observations: np.ndarray) -> Work:
    """The paper's search at its best in NumPy: one product for all three phases, and no load estimate."""
    env = gymnasium.make(RANDOM_LOAD)
    circuit, dt = env.unwrapped.settings.circuit, env.unwrapped.settings.dt
    l_out, ohms, omega = circuit.l2 + circuit.l_line, circuit.r_line + circuit.r_load, 100 * np.pi
    maps = []
    for gate in (1, -1, 0):
        leg = abs(gate) * np.array([0, 0, -1, gate * circuit.u_dc]) / circuit.l1
        system = [leg, np.array([0, -ohms, 1, 0]) / l_out, np.array([1, -1, 0, 0]) / circuit.c, np.zeros(4)]
        maps.append(expm(np.array(system) * dt) @ np.diag([abs(gate), 1, 1, 1]))
    weights = np.zeros((12, 5, 243))  # from a phase's observation to each step's error in each sequence
    offsets = np.zeros((5, 243))
    for index, sequence in enumerate(itertools.product(range(3), repeat=5)):
        total = np.eye(4)
        for step, mode in enumerate(sequence):
            total, angle = maps[mode] @ total, omega * dt * (step + 1)
            output = np.array([0, circuit.l2 * ohms / l_out, 1 - circuit.l2 / l_out, 0]) @ total
            weights[[0, 1, 2, 6, 7], step, index] = *output[:3], -np.cos(angle), -np.sin(angle) / omega
            offsets[step, index] = output[3]
    columns = np.array([0, 1, 2, 6, 7])
    matrix = (weights.reshape(12, -1) * env.unwrapped.observation_units[:12, None])[columns]

    def decide(observation: np.ndarray) -> np.ndarray:
        errors = (observation.reshape(3, 12).take(columns, axis=1) @ matrix).reshape(3, 5, 243) + offsets
        return (errors * errors).sum(axis=1).argmin(axis=1) // 81

    ours = inverter_gym.make_policy("rho", env).predict(observations)[0]
    if (np.array([decide(observation) for observation in observations]) == ours).mean() < 0.999:
        raise SystemExit("the NumPy enumeration does not make the same decisions")
    return lambda: len([decide(observation) for observation in observations])


def dataset(episodes: int) -> Work:
    def work() -> int:
        inverter_gym.generate_dataset("bench/ours-v0", RANDOM_LOAD, "rho-rls", episodes=episodes, force=True)
        return 2000 * episodes

    return work


def evaluation(steps: int) -> Work:
    def work() -> int:
        inverter_gym.evaluate(RANDOM_LOAD, "imitation", episodes=64, config={"max_episode_steps": steps})
        return 64 * steps

    return work


def data_collector(episodes: int) -> Work:
    import minari

    names = (f"bench/collector-v{index}" for index in itertools.count())

    def work() -> int:
        env = minari.DataCollector(gymnasium.make(RANDOM_LOAD), data_format="hdf5")
        policy = inverter_gym.make_policy("rho-rls", env)
        for seed in range(episodes):
            observation, state, truncated = env.reset(seed=seed)[0], None, False
            while not truncated:
                action, state = policy.predict(observation, state)
                observation, _, _, truncated, _ = env.step(action)
        with warnings.catch_warnings(action="ignore"):
            env.create_dataset(next(names))
        return 2000 * episodes

    return work


def profile_seconds(rows: int) -> float:
    """To read a load profile with a time and three resistances in each row."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "load.csv")
        path.write_text(
            "t,R_A,R_B,R_C\n" + "".join(f"{row * 1e-5:.5f},{100 + row % 7},75.5,120\n" for row in range(rows))
        )
        started = time.perf_counter()
        gymnasium.make(RANDOM_LOAD, load={"kind": "csv", "path": str(path)})
        return time.perf_counter() - started
