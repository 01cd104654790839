"""`make gradient`: the policies of `train gradient` on real parts, in faults and in long runs."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import gymnasium
import numpy as np

import inverter_gym
from duty_cases import CASES, IEC_LOAD, RATED_RESISTOR, tuned
from duty_training import TRAININGS, file_of, train_all
from inverter_agents._policies.file import PolicyFile
from tables import listed, publish

PAGE, SEEDS, EPISODES = "docs/gradient-training.md", (0, 1, 2), 64
FOUR_WIRES, FEW_SENSORS, THREE_WIRES = "UPS", "FewSensors", "UPSThreeWire"
ON_THE_PAPERS_PLANT = ("Realistic", "Mixed")
TRAINED = (FOUR_WIRES, FEW_SENSORS, THREE_WIRES, *ON_THE_PAPERS_PLANT)
# For each case, the training whose policies run it.
DISTORTIONS = {
    "rectifier": FOUR_WIRES,
    "rectifier-few-sensors": FEW_SENSORS,
    **dict.fromkeys(("resistor", "light-resistor", "inductive", "mixed"), FOUR_WIRES),
    "three-wire": THREE_WIRES,
}
IDEAL_PARTS = {"sensors": {"missing": ["v_load"]}, "saturation": None, "spread": None}
LAGS_ALONE = {"sensors.voltage": {"bandwidth": 30e3}, "sensors.current": {"bandwidth": 100e3}}
SIX_PULSE = {
    "kind": "constant",
    "ohms": 35.8,
    "rectifier": {"bridge": "six-pulse", "capacitance": 4e-3, "r_series": 0.32, "precharge": "steady"},
}
RECTIFIERS = {FOUR_WIRES: IEC_LOAD["load"], FEW_SENSORS: IEC_LOAD["load"], THREE_WIRES: SIX_PULSE}
UNSEEN = 6  # periods, or 0.3 ms, before any command can have answered a fault and taken effect


def figures(env: str, policy: str, config: dict) -> dict:
    return inverter_gym.evaluate(env, [policy], episodes=EPISODES, config=config)[policy]


def learned(training: str, config: dict, metric: str) -> np.ndarray:
    env, own = TRAININGS[training]
    return np.array([figures(env, file_of(training, seed), own | config)[metric] for seed in SEEDS])


def distortion_row(case: str, training: str) -> list[str]:
    label, env, config = CASES[case]
    ours = learned(training, config, "distortion")
    return [label, listed(100 * ours), listed(ours / figures(env, tuned(case), config)["distortion"])]


def parts_row(label: str, config: dict) -> list[str]:
    """The policy allows for the dead time and the lags, so it is held to the best of three ideals."""
    real, *ideals = (
        learned(FOUR_WIRES, config | parts, "steady_rms_error")
        for parts in ({}, IDEAL_PARTS, IDEAL_PARTS | {"dead_time": 0}, IDEAL_PARTS | LAGS_ALONE)
    )
    return [f"Steady RMS error on {label}: real over ideal parts", listed(real / np.min(ideals, axis=0))]


def search_row(training: str) -> list[str]:
    rival = figures(TRAININGS[training][0], "mpc-anyload", {})
    label = f"MAE on {training} at 5 kHz, over that of `mpc-anyload` at {rival['switching_frequency'] / 1e3:.1f} kHz"
    return [label, listed(learned(training, {}, "mae") / rival["mae"])]


def drive(training: str, policy: str, load: dict, steps: int, episodes: int) -> tuple[np.ndarray, np.ndarray]:
    """For each step: the mean squared error at its end, and the highest peak of i1 in any episode."""
    env, config = TRAININGS[training]
    envs = gymnasium.make_vec(env, episodes, max_episode_steps=-1, diagnostics=True, load=load, **config)
    controller, (observations, _), state = inverter_gym.make_policy(policy, envs), envs.reset(seed=0), None
    squares, peaks = np.empty(steps), np.empty(steps)
    for step in range(steps):
        duties, state = controller.predict(observations, state)
        observations, _, _, _, info = envs.step(duties)
        squares[step], peaks[step] = np.mean((info["v_out"] - info["v_ref"]) ** 2), info["peak_current"].max()
    return squares, peaks


def with_fault(load: dict, ohms: object, start: float, end: float) -> dict:
    return {
        "kind": "parallel",
        "rating": None,
        "loads": [load, {"kind": "constant", "ohms": ohms, "connected": [[start, end]]}],
    }


def current_row(training: str) -> list[str]:
    """The episodes' random start puts each fault at any angle."""
    start, rectifier = 1200, RECTIFIERS[training]
    faults = [(RATED_RESISTOR, 3.0), (RATED_RESISTOR, "short"), (rectifier, "short")]
    rows = []
    for seed in SEEDS:
        overload, short, at_crest = (
            drive(training, file_of(training, seed), with_fault(load, ohms, 0.06, 0.08), 2400, EPISODES)[1]
            for load, ohms in faults
        )
        later = max(each[start + UNSEEN :].max() for each in (short, at_crest))
        rows.append([at_crest[:start].max(), overload.max(), short.max(), at_crest[start:].max(), later])
    return [training, *(listed(column, 0) for column in np.transpose(rows))]


def endurance_row(training: str) -> list[str]:
    load, rows = with_fault(RECTIFIERS[training], "short", 5.0, 5.1), []
    for seed in SEEDS:
        squares = drive(training, file_of(training, seed), load, 200_000, 4)[0]
        stretches = np.sqrt(squares.reshape(100, -1).mean(axis=1))  # of 0.1 s each
        rows.append([stretches[4], stretches[5:50].max(), stretches[53:].max()])
    return [training, *(listed(column) for column in np.transpose(rows))]


def minutes_row(training: str) -> list[str]:
    curves = [PolicyFile.read(file_of(training, seed)).metadata["training"]["curve"] for seed in SEEDS]
    return [
        f"Minutes of training for {training}",
        listed(np.array([each[-1]["seconds"] for each in curves]) / 60, 1),
    ]


def main() -> None:
    train_all(TRAINED, SEEDS)
    with ProcessPoolExecutor() as pool:
        distortions = pool.map(distortion_row, DISTORTIONS, DISTORTIONS.values())
        parts = pool.map(parts_row, ("UPS's own loads", "the IEC rectifier"), ({}, IEC_LOAD))
        searches = pool.map(search_row, ON_THE_PAPERS_PLANT)
        currents, endurance = pool.map(current_row, RECTIFIERS), pool.map(endurance_row, RECTIFIERS)

        publish(
            PAGE,
            "distortion",
            ["Distortion on", "Learned (%)", "Over the tuned `pr-pwm`'s"],
            list(distortions),
        )
        publish(PAGE, "ratios", ["", "Learned"], [*parts, *searches, *map(minutes_row, TRAINED)])
        headings = [
            "Peak i1 (A)",
            "Start-up",
            "Overload",
            "Short",
            "Short at a rectifier",
            "Shorts, after 0.3 ms",
        ]
        publish(PAGE, "currents", headings, list(currents))
        headings = ["RMS error at the instants (V)", "At 0.4 s", "Worst until 5 s", "Worst from 5.3 to 10 s"]
        publish(PAGE, "endurance", headings, list(endurance))


if __name__ == "__main__":
    for meant in ("the policy was not trained with this hardware", "a mapping replaces"):
        warnings.filterwarnings("ignore", meant)
    main()
