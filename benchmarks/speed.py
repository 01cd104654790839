"""`make bench`: speed and memory, measured in one run. Linux only. Exits 1 if a figure is past its limit."""

import os

os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

import operator
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import gymnasium
import numpy as np

import inverter_gym
import workloads
from tables import publish
from timing import one_core, side_by_side
from workloads import RANDOM_LOAD

REALISTIC = "InverterGym/Realistic-v0"
BATCHES = [  # scenario, action, and the least rate over CartPole's
    ("RandomLoad", "switches", 1.1),
    ("Realistic", "switches", 0.35),
    ("Rectifier", "switches", 0.2),
    ("Realistic", "duty", 0.15),
    ("ThreeWire", "switches", 0.1),
    ("Mixed", "switches", 0.1),
    ("SixPulse", "switches", 0.03),
    ("GridFollowing", "switches", 0.05),
    ("RideThrough", "switches", 0.05),
    ("ThreeLevel", "switches", 0.05),
    ("UPS", "duty", 0.02),
    ("UPSThreeWire", "duty", 0.02),
]
Row = tuple[str, str, float, str, str]  # measure, detail, value, unit, and any limit
_COMPARISONS = {"≥": operator.ge, "<": operator.lt}

_MEMORY = """
import re, gymnasium, numpy, inverter_gym
def megabytes(kind): return int(re.search(kind + r":\\s+(\\d+)", open("/proc/self/status").read())[1]) / 1e3
def run(envs, steps):
    actions = numpy.zeros((envs.num_envs, 3), int)
    for _ in range(steps): envs.step(actions)
def start(env_id, count):
    envs = gymnasium.make_vec(env_id, count)
    envs.reset(seed=0)
    run(envs, 3)
    return envs
"""


def rate(value: float) -> str:
    return f"{value / 1e6:.3g} M/s" if value >= 1e6 else f"{value / 1e3:.3g} k/s"


def against(measure: str, rates: list[float], ratios: list[float], column: int, limit: str) -> Row:
    return measure, f"{rate(rates[0])} against {rate(rates[column])}", ratios[column], "×", limit


def in_fresh_process(program: str) -> list[float]:
    return [
        float(word) for word in subprocess.check_output([sys.executable, "-c", _MEMORY + program]).split()
    ]


def environments() -> Iterator[Row]:
    import gym_electric_motor

    with warnings.catch_warnings(action="ignore"):
        timed = side_by_side(
            workloads.single_steps(gymnasium.make("InverterGym/LoadShift-v0"), 6000),
            workloads.single_steps(gymnasium.make("CartPole-v1"), 6000),
            workloads.single_steps(gym_electric_motor.make("Finite-CC-PMSM-v0", visualization=()), 300),
        )
    yield against("`make`, LoadShift / CartPole-v1", *timed, 1, "≥ 1")
    yield against("`make`, LoadShift / Finite-CC-PMSM-v0", *timed, 2, "≥ 30")
    cartpole, ours = (
        workloads.vector_steps("CartPole-v1", 4096, 1000),
        workloads.vector_steps(RANDOM_LOAD, 4096),
    )
    for name, action, least in BATCHES:
        count = 2001 if least > 0.1 else 500 if least > 0.02 else 150  # about two seconds
        steps = workloads.vector_steps(f"InverterGym/{name}-v0", 4096, count, action=action)
        label = name + (", duty" if action == "duty" else "")
        yield against(
            f"`make_vec` 4096, {label} / CartPole-v1",
            *side_by_side(steps, cartpole, rounds=7),
            1,
            f"≥ {least}",
        )
    timed = side_by_side(workloads.vector_steps(RANDOM_LOAD, 40_960, 200), ours, rounds=7)
    yield against("steps/s, 40,960 / 4,096 environments", *timed, 1, "≥ 0.6")


def steering() -> Iterator[Row]:
    single = gymnasium.make(REALISTIC).unwrapped
    timed = side_by_side(workloads.single_steps(single, 2000), workloads.snapshots(single, 2000))
    yield against("`get_state` and `set_state`, in bare steps", *timed, 1, "< 5")
    batch = workloads.snapshots(gymnasium.make_vec(RANDOM_LOAD, 4096), 50)
    timed = side_by_side(workloads.vector_steps(RANDOM_LOAD, 4096, 200), batch)
    yield against("the same, 4,096 environments", *timed, 1, "< 5")


def gradients() -> Iterator[Row]:
    for name, limit in (("UPS", "< 8"), ("UPSThreeWire", "")):
        timed = side_by_side(*workloads.windows(f"InverterGym/{name}-v0", 512), rounds=5)
        yield against(f"a step and its gradient, in plain steps: 512 {name}", *timed, 1, limit)


def threads() -> Iterator[Row]:
    timed = side_by_side(
        *(workloads.vector_steps(RANDOM_LOAD, 16_384, 200, threads=count) for count in (2, 1))
    )
    yield against("16,384 environments, two threads / one", *timed, 1, "")


def policies() -> Iterator[Row]:
    observations = workloads.closed_loop_observations(256, 500)
    expert, plain = workloads.decisions("rho-rls", observations), observations[:, :8].reshape(-1, 36)
    timed = side_by_side(expert, workloads.numpy_enumeration(plain))
    yield against("`rho-rls`, batch of 256 / NumPy enumeration", *timed, 1, "≥ 15")
    timed = side_by_side(workloads.decisions("imitation", observations), expert)
    yield against("`imitation` / `rho-rls`, batch of 256", *timed, 1, "≥ 3")
    for name, env_id in (
        ("universal", "InverterGym/Mixed-v0"),
        ("universal-three-wire", "InverterGym/SixPulse-v0"),
    ):
        # A search is slower in the start-up and on another policy's states, so each replays a long run of its own.
        replays = [
            workloads.decisions(each, workloads.closed_loop_observations(256, 2000, env_id, each), env_id)
            for each in (name, "mpc-anyload")
        ]
        timed = side_by_side(*replays, rounds=3)
        yield against(f"`{name}` / `mpc-anyload`, batch of 256", *timed, 1, "≥ 10")


def latencies() -> Iterator[Row]:
    for name, env_id in (
        ("rho-rls", RANDOM_LOAD),
        ("rho-rls:solver=branch-and-bound", RANDOM_LOAD),
        ("mpc", REALISTIC),
        ("mpc-anyload", "InverterGym/Mixed-v0"),
    ):
        env = gymnasium.make(env_id)
        policy, seconds = inverter_gym.make_policy(name, env), []
        for seed in range(2):
            observation, state = env.reset(seed=seed)[0], None
            for _ in range(2000):
                # Many copies of one decision hide Python's overhead, and the least of three hides the system's.
                copies, times = np.tile(observation, (32, 1)), []
                for _ in range(3):
                    started = time.perf_counter()
                    actions, following = policy.predict(copies, state)
                    times.append((time.perf_counter() - started) / len(copies))
                seconds.append(min(times))
                observation, state = env.step(actions[0])[0], following
        yield (
            f"`{name}`, mean decision",
            f"worst {1e6 * max(seconds):.1f} µs",
            1e6 * np.mean(seconds),
            " µs",
            "",
        )


def datasets() -> Iterator[Row]:
    timed = side_by_side(workloads.dataset(250), workloads.data_collector(4), rounds=3)
    yield against("`rho-rls` dataset on disk / `DataCollector`", *timed, 1, "≥ 10")
    generate = "inverter_gym.generate_dataset('bench/big-v0', 'RandomLoad-v0', episodes={}, force=True)"
    (small,), (large,) = (
        in_fresh_process(f"{generate.format(n)}; print(megabytes('VmHWM'))") for n in (500, 5000)
    )
    yield "peak memory, dataset of 10 M steps", "", large, " MB", "< 1000"
    yield "the same, 10 M / 1 M steps", f"{large:.0f} against {small:.0f} MB", large / small, "×", "< 1.15"


def evaluations() -> Iterator[Row]:
    timed = side_by_side(*(workloads.evaluation(steps) for steps in (8000, 80_000)), rounds=3)
    yield against("`evaluate`, a step of 80,000 / of 8,000", *timed, 1, "< 1.2")
    run = (
        "inverter_gym.evaluate('RandomLoad-v0', 'imitation', episodes=4, config={{'max_episode_steps': {}}})"
    )
    (small,), (large,) = (
        in_fresh_process(f"{run.format(n)}; print(megabytes('VmHWM'))") for n in (10**4, 10**6)
    )
    yield (
        "its peak memory, 1 M / 10 k steps",
        f"{large:.0f} against {small:.0f} MB",
        large / small,
        "×",
        "< 1.15",
    )


def footprint() -> Iterator[Row]:
    grown = f"start({REALISTIC!r}, 1); before = megabytes('VmRSS'); envs = start({REALISTIC!r}, {{}})"
    (small,), (large,) = (
        in_fresh_process(f"{grown.format(n)}; print(megabytes('VmRSS') - before)") for n in (4096, 40_960)
    )
    yield "memory for each Realistic environment", "state, spaces and buffers", large / 40.96, " KB", "< 4"
    yield (
        "memory, 40,960 / 4,096 environments",
        f"{large:.0f} against {small:.0f} MB",
        large / small,
        "×",
        "< 11",
    )
    for names, measure, limit in (
        (("Mixed", "Overload", "ThreeWire", "SixPulse"), "memory for each environment, at most", "< 8"),
        (("UPS", "UPSThreeWire"), "the same for the products", "< 16"),
    ):
        sizes = {}
        for name in names:
            grown = f"start('InverterGym/{name}-v0', 1); before = megabytes('VmRSS'); envs = start('InverterGym/{name}-v0', 20_000)"
            (sizes[name],) = in_fresh_process(f"{grown}; print((megabytes('VmRSS') - before) / 20)")
        yield measure, max(sizes, key=sizes.get), max(sizes.values()), " KB", limit
    stepped = f"envs = start({RANDOM_LOAD!r}, 1024)\nfor steps in (2500, 10_000): run(envs, steps); print(megabytes('VmRSS'))"
    before, after = in_fresh_process(stepped)
    yield "memory growth over ten million steps", "", after - before, " MB", "< 1"
    yield "a load profile of a million rows", "", workloads.profile_seconds(10**6), " s", "< 10"
    first_step = (
        f"import gymnasium, inverter_gym; e = gymnasium.make({RANDOM_LOAD!r}); e.reset(); e.step([0, 1, 2])"
    )
    for measure, arguments, limit in (
        ("import to first step", ("-c", first_step), "< 3"),
        ("`--help`", ("-m", "inverter_gym", "--help"), "< 1"),
    ):
        seconds = []
        for _ in range(5):
            started = time.perf_counter()
            subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
            seconds.append(time.perf_counter() - started)
        yield measure, "", statistics.median(seconds), " s", limit


def main() -> None:
    rows: list[Row] = []
    with tempfile.TemporaryDirectory() as root:
        os.environ["MINARI_DATASETS_PATH"] = root
        for measure in (
            environments,
            steering,
            gradients,
            policies,
            latencies,
            datasets,
            evaluations,
            footprint,
        ):
            print(f"measuring {measure.__name__}", file=sys.stderr, flush=True)
            with one_core():
                rows += measure()
    rows += threads()
    cells = [[measure, f"{value:.3g}{unit}", detail] for measure, detail, value, unit, _ in rows]
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numba", "numpy", "gymnasium", "gym-electric-motor", "minari")
    )
    machine = f"{processor[1] if processor else platform.machine()}, {os.cpu_count()} cores"
    note = f"Measured on {machine}; Python {platform.python_version()}, {libraries}."
    publish("docs/performance.md", "speed", ["Measure", "Result", "Detail"], cells, note)
    missed = [
        f"{measure}: {value:.3g}{unit}, and its limit is {limit}"
        for measure, _, value, unit, limit in rows
        if limit and not _COMPARISONS[limit[0]](value, float(limit[1:]))
    ]
    if missed:
        sys.exit("\n".join(missed))


if __name__ == "__main__":
    main()
