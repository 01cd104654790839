"""`make results`: every policy on every scenario, and away from where it was trained."""

import warnings

import inverter_gym
from inverter_gym._envs.scenarios import SCENARIOS
from tables import ROOT, publish

EPISODES = 64
LEARNED = ["imitation", "ppo", "imitation-realistic", "ppo-realistic"]
POLICIES = ["rho", "rho-rls", "opcm", "opcm-rls", "mpc", "mpc:horizon=12", "pr-pwm", *LEARNED, "random"]
HEADLINE = ["rho-rls", "mpc", "pr-pwm", *LEARNED]
CONDITIONS = {
    **{f"{ohms} Ω": {"load": {"kind": "constant", "ohms": ohms}} for ohms in (20, 100, 1000)},
    "open circuit": {"load": {"kind": "constant", "ohms": "open"}},
    "L −25%": {"mismatch": {"l1": 0.75, "l2": 0.75}},
    "L +25%": {"mismatch": {"l1": 1.25, "l2": 1.25}},
    "C −25%": {"mismatch": {"c": 0.75}},
    "C +25%": {"mismatch": {"c": 1.25}},
    "DC link 600 V": {"mismatch": {"u_dc": 0.75}},
    "DC link 480 V": {"mismatch": {"u_dc": 0.6}},
    "rectifier": {"load": SCENARIOS["Rectifier-v0"][1]["load"]},
}


def volts(value: float) -> str:
    return f"{value:.2f}" if value < 100 else f"{value:.0f}"


def scenarios() -> None:
    results = {
        name[:-3]: inverter_gym.evaluate(name, POLICIES, episodes=EPISODES, workers=2, progress=True)
        for name in SCENARIOS
    }

    def cell(figures: dict) -> str:
        half = figures["ci95"]["mae"][1] - figures["mae"]
        return volts(figures["mae"]) + (f" ± {half:.2f}" if half > 1e-9 else "")

    rows = [[f"`{policy}`", *(cell(result[policy]) for result in results.values())] for policy in POLICIES]
    publish("docs/results.md", "scenarios", ["MAE (V)", *results], rows)
    shown = ("LoadShift", "RandomLoad", "Realistic", "Rectifier")
    rows = [[f"`{policy}`", *(volts(results[name][policy]["mae"]) for name in shown)] for policy in HEADLINE]
    publish("README.md", "headline", ["MAE (V)", *shown], rows)


def details() -> None:
    rows = []
    for name, policies in (
        ("RandomLoad", ["rho-rls", "mpc", *LEARNED[:2]]),
        ("Realistic", ["mpc", "pr-pwm", *LEARNED[2:]]),
    ):
        result = inverter_gym.evaluate(f"{name}-v0", policies, episodes=EPISODES)
        for policy in policies:
            own = result[policy]
            mean, (_, high) = own["difference"]["mae"].values()
            difference = "baseline" if policy == policies[0] else f"{mean:+.3f} ± {high - mean:.3f}"
            others = (own["steady_mae"], 100 * own["distortion"], own["switching_frequency"] / 1e3)
            rows.append(
                [
                    name,
                    f"`{policy}`",
                    difference,
                    *(f"{value:.2f}" for value in others),
                    f"{own['peak_current']:.0f}",
                ]
            )
    headings = [
        "Scenario",
        "Policy",
        "MAE difference (V)",
        "Steady MAE (V)",
        "Distortion (%)",
        "Switching (kHz)",
        "Peak i1 (A)",
    ]
    publish("docs/results.md", "details", headings, rows)


def robustness(name: str) -> None:
    baselines, rows = ["rho-rls", "mpc"], []
    others = ["rho", "opcm", "opcm-rls", "pr-pwm"]
    for condition, config in CONDITIONS.items():
        result = inverter_gym.evaluate(
            f"{name}-v0", baselines + LEARNED + others, episodes=EPISODES // 2, config=config
        )
        best = min(result[policy]["mae"] for policy in baselines)
        cells = {policy: volts(result[policy]["mae"]) for policy in baselines + LEARNED + others}
        cells |= {policy: f"**{cells[policy]}**" for policy in LEARNED if result[policy]["mae"] > 1.25 * best}
        rows.append([condition, *cells.values()])
    publish("docs/results.md", f"away from {name}", ["MAE (V)", *(f"`{policy}`" for policy in cells)], rows)


def picture() -> None:
    result = inverter_gym.evaluate("LoadShift-v0", ["rho", "rho-rls", "imitation"], episodes=1)
    result.figures()["waveforms"].savefig(ROOT / "docs" / "waveforms.png", dpi=80)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the policy was trained on a different circuit")
    scenarios()
    details()
    robustness("RandomLoad")
    robustness("Realistic")
    picture()
