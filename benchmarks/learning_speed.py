"""`make learning-speed`: draw the error on UPS-v0 against training time, for gradients, PPO and SAC.

Finished curves in out/learning-speed are kept, so the run can be stopped and started again.
"""

import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import torch

import inverter_gym
import model_free
from duty_cases import tuned
from inverter_agents._training.gradient import ThroughSimulator
from inverter_agents._training.recipes import DUTY_WIDTHS, Gradient
from inverter_agents._training.recurrent import RecurrentProblem
from inverter_gym._internal import Scenario, atomic_write, new_figure, render
from model_free import CHECKPOINTS, ENV, EPISODES
from tables import ROOT

SEEDS, SECONDS = (0, 1, 2), 120
ALGORITHMS = ("train gradient", "PPO", "SAC")
METRICS = {"mae": "mean absolute error at the instants (V)", "steady_rms_error": "steady RMS error (V)"}


def score(policy: object) -> list[float]:
    result = inverter_gym.evaluate(ENV, {"policy": policy}, episodes=EPISODES)["policy"]
    return [result[metric] for metric in METRICS]


def gradient_curve(seed: int) -> list[tuple[float, ...]]:
    """As `model_free.curve`, for the usual recipe. Its updates are only split into more rounds."""
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    usual, rounds = Gradient(), 2 ** (CHECKPOINTS - 1)
    problem = RecurrentProblem(Scenario.resolve(ENV), None, seed, "", list(DUTY_WIDTHS), None)
    learner = ThroughSimulator(
        problem, Gradient(rounds=rounds, updates=usual.rounds * usual.updates // rounds)
    )
    points, seconds = [], 0.0
    for index in range(rounds):
        started = time.process_time()
        learner.learn(index)
        seconds += time.process_time() - started
        if (index + 1).bit_count() == 1:
            points.append((seconds, *score(problem.policy(learner.network))))
    return points


def curve(algorithm: str, seed: int) -> np.ndarray:
    path = ROOT / "out" / "learning-speed" / f"{algorithm}-{seed}.npy"
    if not path.exists():
        ours = algorithm == ALGORITHMS[0]
        points = gradient_curve(seed) if ours else model_free.curve(algorithm, seed, SECONDS)
        with atomic_write(path) as file:
            np.save(file, points)
    return np.load(path)


def draw(curves: dict[str, np.ndarray]) -> bytes:
    """Each algorithm's curves have the shape (seeds, points, seconds and then the metrics)."""
    figure, (panels,) = new_figure(1, 2, (10, 4))
    classical = score(tuned("mixed"))
    for column, (axes, label) in enumerate(zip(panels, METRICS.values(), strict=True), 1):
        for colour, (algorithm, runs) in enumerate(curves.items()):
            seconds, errors = runs[..., 0].mean(axis=0), runs[..., column]
            axes.plot(seconds, np.median(errors, axis=0), marker=".", color=f"C{colour}", label=algorithm)
            axes.fill_between(seconds, errors.min(axis=0), errors.max(axis=0), color=f"C{colour}", alpha=0.2)
        axes.axhline(classical[column - 1], color="grey", linestyle="--", label="pr-pwm, tuned")
        axes.set(xscale="log", xlabel="training time on one core (s)", ylabel=label, ylim=(2, 7))
        axes.xaxis.set_major_formatter("{x:g}")
    panels[0].legend()
    return render(figure)


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        runs = {each: pool.map(curve, [each] * len(SEEDS), SEEDS) for each in ALGORITHMS}
        curves = {algorithm: np.array(list(each)) for algorithm, each in runs.items()}
    for algorithm, each in curves.items():
        print(algorithm, "ends at seconds and errors of", each[:, -1].round(2).tolist())
    picture = draw(curves)
    with atomic_write(ROOT / "docs" / "learning-speed.png") as file:
        file.write(picture)
