"""Cases for controllers that give duties, each with the `pr-pwm` options of least distortion that `tune` found.

`python benchmarks/duty_cases.py` repeats the search, for the cases that you name or else for all.
"""

import functools
import sys
from typing import Any, NamedTuple

import inverter_gym

TUNING_SEED = 9000
FIXED_LOAD_EPISODES, DRAWN_LOAD_EPISODES = 8, 16
INDUCTIVE_LOAD_EPISODES = 32  # with 8, the search ends on gains that are unstable on some filters
MOST_HARMONICS = 8
STEP_FACTORS = (1.3, 1.1)
LEAST_GAIN = 0.001  # of the distortion, so that the search does not wander over a plateau


class Case(NamedTuple):
    env: str
    config: dict[str, Any]
    options: dict[str, float]


UPS, UPS_THREE_WIRE = "InverterGym/UPS-v0", "InverterGym/UPSThreeWire-v0"
IEC_LOAD = {"load": {"kind": "iec-62040-3", "rating": 10e3 / 3}}
RATED_RESISTOR = {"kind": "constant", "ohms": 15.87}
CASES = {
    "rectifier": Case(
        UPS, IEC_LOAD, {"harmonics": 5, "bandwidth": 1870, "damping_ratio": 0.26, "resonant_rate": 207}
    ),
    "rectifier-few-sensors": Case(
        UPS,
        IEC_LOAD | {"sensors.missing": ["i2", "v_out", "v_load"]},
        {"harmonics": 5, "bandwidth": 2010, "damping_ratio": 0.347, "resonant_rate": 444},
    ),
    "resistor": Case(
        UPS,
        {"load": RATED_RESISTOR},
        {"harmonics": 5, "bandwidth": 2210, "damping_ratio": 0.143, "resonant_rate": 181},
    ),
    "light-resistor": Case(
        UPS,
        {"load": {"kind": "constant", "ohms": 158.7}},
        {"harmonics": 7, "bandwidth": 1700, "damping_ratio": 0.186, "resonant_rate": 76.2},
    ),
    "inductive": Case(
        UPS,
        {"load": RATED_RESISTOR | {"power_factor": 0.8}},
        {"harmonics": 6, "bandwidth": 2870, "damping_ratio": 0.315, "resonant_rate": 182},
    ),
    "mixed": Case(UPS, {}, {"harmonics": 4, "bandwidth": 2210, "damping_ratio": 0.315, "resonant_rate": 380}),
    "three-wire": Case(
        UPS_THREE_WIRE, {}, {"harmonics": 4, "bandwidth": 2210, "damping_ratio": 0.242, "resonant_rate": 186}
    ),
}


def product(
    kva: float,
    volts: float,
    hertz: float,
    carrier: float,
    delay: float,
    sensor_hertz: float,
    **circuit: float,
) -> dict[str, Any]:
    """UPS-v0 at another size, with its cable, limit and sensors in proportion. `delay` is in control periods."""
    ohms, peak, rate = volts**2 / (1e3 * kva / 3), volts * 2**0.5, 2 * carrier
    amperes, scale = peak / ohms, ohms / RATED_RESISTOR["ohms"]
    return {
        "circuit": {
            "r1": 0.05 * scale,
            "l2": 0,
            "l_line": 50e-6 * scale,
            "r_line": 0.03 * scale,
            "r_load": ohms,
        }
        | circuit,
        "reference": {"peak": peak, "frequency": hertz, "angles": [0, -120, 120], "ramp": 1 / hertz},
        "control_rate": rate,
        "carrier_frequency": carrier,
        "delay": delay / rate,
        "dead_time": 0.015 / carrier,
        "max_episode_steps": round(10 * rate / hertz),
        "saturation": {"current": 2 * amperes, "remaining": 0.7},
        "current_limit": 3 * amperes,
        "sensors.voltage": {"offset": 0.006 * peak, "gain": 0.01, "bandwidth": sensor_hertz},
        "sensors.current": {"offset": 0.01 * amperes, "gain": 0.01, "bandwidth": 100e3},
        "noise": {"voltage": 0.001 * peak, "current": 0.002 * amperes},
    }


def rated_loads(env: str, config: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """On three wires the rectifier is IEC 62040-3's six-pulse one."""
    ohms, reference = config["circuit"]["r_load"], config["reference"]
    rectifier: dict[str, Any] = {"kind": "iec-62040-3", "rating": reference["peak"] ** 2 / 2 / ohms}
    if env == UPS_THREE_WIRE:
        capacitance = 7.5 / (reference["frequency"] * 2.255 * ohms)
        bridge = {
            "bridge": "six-pulse",
            "capacitance": capacitance,
            "r_series": 0.02 * ohms,
            "precharge": "steady",
        }
        rectifier = {"kind": "constant", "ohms": 2.255 * ohms, "rectifier": bridge}
    resistor = {"kind": "constant", "ohms": ohms}
    return {"rectifier": rectifier, "resistor": resistor, "inductive": resistor | {"power_factor": 0.8}}


PRODUCTS = {
    "3kVA": (UPS, product(3, 120, 60, 20e3, 1.5, 30e3, u_link=400, l1=0.6e-3, c=12e-6)),
    "40kVA": (UPS_THREE_WIRE, product(40, 254, 60, 8e3, 2, 30e3, u_link=750, l1=0.45e-3, c=80e-6)),
    "100kVA": (UPS, product(100, 230, 50, 6e3, 0.5, 10e3, u_link=800, l1=0.2e-3, c=300e-6)),
}
PRODUCT_OPTIONS: dict[str, dict[str, float]] = {}
for size, (env, config) in PRODUCTS.items():
    for kind, load in rated_loads(env, config).items():
        CASES[f"{size}-{kind}"] = Case(
            env, config | {"load": load}, PRODUCT_OPTIONS.get(f"{size}-{kind}", {})
        )


def pr_pwm(options: dict[str, float]) -> str:
    """The policy's name for `evaluate`."""
    return "pr-pwm:" + ",".join(f"{key}={value}" for key, value in options.items()) if options else "pr-pwm"


def tuning_episodes(case: Case) -> int:
    if "load" not in case.config:
        return DRAWN_LOAD_EPISODES
    return INDUCTIVE_LOAD_EPISODES if "power_factor" in case.config["load"] else FIXED_LOAD_EPISODES


def score(case: Case, policy: str) -> dict[str, Any]:
    episodes = tuning_episodes(case)
    result = inverter_gym.evaluate(
        case.env, [policy], episodes=episodes, seed=TUNING_SEED, config=case.config
    )
    return result[policy]


def best_harmonics(case: Case) -> str:
    """The policy's name with the best number of resonators, and its other options left alone."""
    names = [pr_pwm({"harmonics": count}) for count in range(1, MOST_HARMONICS + 1)]
    return min(names, key=lambda name: score(case, name)["distortion"])


def scaled(options: dict[str, float], **factors: float) -> dict[str, float]:
    return options | {key: float(f"{options[key] * factor:.3g}") for key, factor in factors.items()}


def neighbour(options: dict[str, float], direction: str, factor: float) -> dict[str, float]:
    if direction == "harmonics":
        count = min(max(options["harmonics"] + (1 if factor > 1 else -1), 1), MOST_HARMONICS)
        # The resonators share one stability margin.
        return scaled(options, resonant_rate=options["harmonics"] / count) | {"harmonics": count}
    if direction == "proportional_gain":  # at the same damping gain, which instability limits first
        return scaled(options, bandwidth=factor, damping_ratio=1 / factor)
    return scaled(options, **{direction: factor**2 if direction == "resonant_rate" else factor})


def tune(case: Case) -> dict[str, float]:
    """Coordinate search from the default options, after trying each number of resonators."""
    distortion_of = functools.cache(lambda policy: score(case, policy)["distortion"])

    def distortion(options: dict[str, float]) -> float:
        return distortion_of(pr_pwm(options))

    default = score(case, "pr-pwm")["options"]
    start = {key: default[key] for key in ("harmonics", "bandwidth", "damping_ratio", "resonant_rate")}
    counts = range(1, MOST_HARMONICS + 1)
    best = min(
        (scaled(start, bandwidth=1, resonant_rate=1 / n) | {"harmonics": n} for n in counts), key=distortion
    )
    for step in STEP_FACTORS:
        before = None
        while best != before:
            before = best
            for direction in (
                "damping_ratio",
                "proportional_gain",
                "bandwidth",
                "resonant_rate",
                "harmonics",
            ):
                for factor in (step, 1 / step):
                    while distortion(trial := neighbour(best, direction, factor)) < (
                        1 - LEAST_GAIN
                    ) * distortion(best):
                        best = trial
    return best


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        raise SystemExit(f"no case {', '.join(unknown)}; the cases are {', '.join(CASES)}")
    for name in sys.argv[1:] or CASES:
        options = tune(CASES[name])
        print(name, options)
        for label, policy in {"default": "pr-pwm", "best": pr_pwm(options)}.items():
            result = score(CASES[name], policy)
            print(
                f"  {label}: distortion {result['distortion']:.3%}, steady RMS error {result['steady_rms_error']:.2f} V",
                flush=True,
            )
