"""`make results`: the benchmark of our own policies, what they cost, and where they fail."""

import tempfile
import warnings
from pathlib import Path

import inverter_gym
from cortex_m7 import closed_loop
from inverter_gym._evaluation.benchmark.report import score_text
from inverter_gym._support.figures import new_figure
from tables import ROOT, publish

WORKERS = 2
UNIVERSAL = "universal, by wiring"
CLASSICAL = ["mpc-anyload", "mpc", "fcs-mpc", "rho-rls", "pr-pwm", "pr-pwm:carrier_frequency=5000"]
# Each with the scenario on which its instructions are counted: one with a limit, if it has a guard.
LEARNED = {
    "universal": "Overload",
    "universal-three-wire": "ThreeWire",
    "imitation-realistic": "Realistic",
    "ppo-realistic": "Realistic",
    "imitation": "RandomLoad",
    "ppo": "RandomLoad",
}
SWEEPS = [
    *(f"mpc-anyload:switching_penalty={weight}" for weight in (3, 20)),
    "pr-pwm:carrier_frequency=10000",
]
CONDITIONS = {
    **{f"{ohms} Ω": {"load": {"kind": "constant", "ohms": ohms}} for ohms in (20, 1000)},
    "100 Ω and 50 mH": {"load": {"kind": "constant", "ohms": 100, "inductance": 0.05}},
    "40 Ω and 95 mH (power factor 0.8)": {"load": {"kind": "constant", "ohms": 40, "inductance": 0.095}},
    "230 V from a 700 V link": {"circuit": {"u_link": 700}, "reference": {"peak": 325}},
    "L −25%": {"mismatch": {"l1": 0.75, "l2": 0.75}},
    "C −25%": {"mismatch": {"c": 0.75}},
    "DC link 600 V": {"mismatch": {"u_dc": 0.75}},
    "two periods of delay": {"delay": 100e-6},
    "a six-pulse bridge": {
        "load": {
            "kind": "constant",
            "ohms": 300,
            "rectifier": {"bridge": "six-pulse", "capacitance": 470e-6, "precharge": "steady"},
        }
    },
}


def by_wiring(env):
    return inverter_gym.make_policy(
        "universal" + "-three-wire" * inverter_gym.control.nominal(env).three_wire, env
    )


def volts(value: float | None) -> str:
    return "–" if value is None else f"{value:.2f}" if value < 100 else f"{value:.0f}"


def code(label: str) -> str:
    return label if label == UNIVERSAL else f"`{label}`"


def microcontroller() -> None:
    rows = []
    on_a_grid = [("imitation-grid", scenario) for scenario in ("GridFollowing", "RideThrough", "ThreeLevel")]
    for name, scenario in (*LEARNED.items(), *on_a_grid):
        with tempfile.TemporaryDirectory() as folder:
            run = closed_loop(name, f"{scenario}-v0", 2000, Path(folder))
        worst = int(run["instructions"].max())
        sizes = (f"{run[key] / 1e3:.1f}" for key in ("flash_bytes", "ram_bytes"))
        rows.append([code(name), scenario, f"{run['estimate']['multiply_adds']:,}", f"{worst:,}", *sizes])
    publish(
        "docs/performance.md",
        "cortex",
        ["Policy", "On", "Multiply-adds", "Instructions", "Flash (kB)", "RAM (kB)"],
        rows,
    )


def suite() -> None:
    policies = {UNIVERSAL: by_wiring} | {name: name for name in [*CLASSICAL, *[*LEARNED][2:], *SWEEPS]}
    record = inverter_gym.benchmark(policies, workers=WORKERS).to_dict()
    results = record["policies"]

    def figure(name: str, labels: list[str]) -> None:
        part = inverter_gym.Benchmark(record | {"policies": {label: results[label] for label in labels}})
        part.figures()[name].savefig(ROOT / "docs" / f"{name}.png", dpi=70)

    ranked = sorted(set(results) - set(SWEEPS), key=lambda label: -results[label]["score"])
    figure("scores", ranked[:8])
    figure("switching", [UNIVERSAL, "mpc-anyload", "fcs-mpc", *CLASSICAL[-2:], *SWEEPS])

    def errors(label: str, names) -> list[str]:
        source = record["oracle"] if label == "oracle" else results[label]["scenarios"]
        return [volts(source[name].get("mae")) for name in names]

    rows = [
        [
            code(label),
            score_text(results[label]),
            *errors(label, record["scenarios"]),
        ]
        for label in ranked
    ]
    publish(
        "docs/results.md",
        "ranking",
        ["", "Score", *record["scenarios"]],
        [["oracle", "1", *errors("oracle", record["scenarios"])], *rows],
    )

    picture, (panels,) = new_figure(1, 3, (10, 3.2))
    for axes, name in zip(panels, ("Realistic", "Mixed", "SixPulse"), strict=True):
        axes.axhline(record["oracle"][name]["mae"], color="k", ls=":", label="oracle")
        for index, label in enumerate(
            [UNIVERSAL, "mpc-anyload", "mpc", "fcs-mpc", "imitation-realistic", CLASSICAL[-1]]
        ):
            own = results[label]["scenarios"][name]
            axes.plot(
                1e6 * own.get("decision_time", float("nan")),
                own.get("mae", float("nan")),
                "*osD^v"[index],
                ms=8 if index else 14,
                label=label,
            )
        axes.set(
            xscale="log",
            xlabel="a decision (µs), log scale",
            ylabel="MAE (V)",
            ylim=(0, 1.15 * axes.get_ylim()[1]),
        )
        axes.set_title(name, loc="left")
    picture.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    picture.savefig(ROOT / "docs" / "cost.png", dpi=80)


def robustness() -> None:
    policies, rows = ["universal", "mpc-anyload", "mpc", "imitation-realistic", CLASSICAL[-1]], []
    for condition, config in CONDITIONS.items():
        result = inverter_gym.evaluate("Realistic-v0", policies, episodes=16, config=config)
        rows.append([condition, *(volts(result[policy]["mae"]) for policy in policies)])
    publish("docs/results.md", "away", ["MAE (V)", *map(code, policies)], rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the policy was trained on a different circuit|this circuit is outside")
    microcontroller()
    suite()
    robustness()
