"""`make products`: our controllers on suite 2, and the distortion of those that give duties.

`python benchmarks/products.py PART` runs one of PARTS.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import inverter_gym
from duty_cases import CASES, TASK_EPISODES, best_options, task_merit, tuned
from duty_training import file_of, train_all
from inverter_gym._evaluation.benchmark.report import score_text
from inverter_gym._evaluation.benchmark.suite_2 import TASKS
from tables import ROOT, publish

PAGE, WORKERS, EPISODES = "docs/results.md", 2, 32
PENALTIES = (0.1, 0.3, 1, 3, 10, 30)  # for each turn-on, in squares of what a period does to v_c
PENALTY_EPISODES, LIMIT_SHARES = 4, (0.7, 0.55)
LEARNED, TRAINING_SEED = "train gradient", 0


def search_at_budget(task: str) -> str:
    """`mpc-anyload` with the switching penalty that scores best on the seeds for tuning.

    Where its current leaves it no score at all, it gets a lower limit.
    """
    square, limit = TASKS[task].on_switches().settings.volt_step ** 2, TASKS[task].terms["current_limit"]
    limits = [f",current_limit={share * limit:.3g}" for share in LIMIT_SHARES if limit]
    for lowered in ("", *limits):
        policies = [f"mpc-anyload:switching_penalty={each * square:.3g}{lowered}" for each in PENALTIES]
        policies += [] if lowered else ["mpc-anyload"]
        merits = {policy: task_merit(task, policy, PENALTY_EPISODES) for policy in policies}
        if any(merits.values()):
            break
    return max(merits, key=merits.get)


def best_pr_pwm(task: str) -> str:
    """With or without repetitive control, as the seeds for tuning decide."""
    policies = [tuned(task, kind) for kind in best_options()[task]]
    return max(policies, key=lambda policy: task_merit(task, policy, TASK_EPISODES))


def suite() -> None:
    train_all(list(TASKS), [TRAINING_SEED])
    with ProcessPoolExecutor(WORKERS) as pool:
        searches = dict(zip(TASKS, pool.map(search_at_budget, TASKS), strict=True))
    methods = {
        "mpc-pwm": "mpc-pwm",
        LEARNED: {task: file_of(task, TRAINING_SEED) for task in TASKS},
        "pr-pwm, tuned": {task: best_pr_pwm(task) for task in TASKS},
        "pr-pwm": "pr-pwm",
        "mpc-anyload, tuned": searches,
        "universal": {"four-wire": "universal", "three-wire": "universal-three-wire"},
    }
    show(inverter_gym.benchmark(methods, suite=2, workers=WORKERS))


def show(result: inverter_gym.Benchmark) -> None:
    result.save(ROOT / "out" / "products", force=True)
    result.figures()["scores"].savefig(ROOT / "docs" / "products.png", dpi=70)
    ranked = sorted(result.to_dict()["policies"], key=lambda label: -result[label]["score"])

    def code(label: str) -> str:
        name, comma, rest = label.partition(",")
        return f"`{name}`{comma}{rest}"

    def column(label: str, figure: str) -> list[float]:
        return [result[label]["scenarios"][task][figure] for task in TASKS]

    def microseconds(label: str) -> str:
        return f"{1e6 * result[label]['scenarios']['UPS']['decision_time']:.0f}"

    rows = [
        [code(label), score_text(result[label]), result[label]["brings"], microseconds(label)]
        for label in ranked
    ]
    for page in (PAGE, "README.md"):
        publish(page, "suite-2", ["", "Score", "Policies", "µs for a decision"], rows)
    errors = {"oracle": [own["error"] for own in result.to_dict()["oracle"].values()]}
    errors |= {code(label): column(label, "error") for label in ranked}
    rows = [[label, *(f"{error:.2f}" for error in own)] for label, own in errors.items()]
    publish(PAGE, "errors-2", ["Error (V)", *TASKS], rows)


def distortion_row(name: str) -> list[str]:
    label, env, config = CASES[name]

    def percent(policy: str) -> float:
        return (
            100 * inverter_gym.evaluate(env, [policy], episodes=EPISODES, config=config)[policy]["distortion"]
        )

    resonant = {kind: percent(tuned(name, kind)) for kind in best_options()[name]}
    predictive = percent("mpc-pwm")
    figures = [
        resonant["resonators"],
        resonant.get("repetitive"),
        predictive,
        predictive / min(resonant.values()),
    ]
    return [label, *("–" if each is None else f"{each:.2f}" for each in figures)]


def distortions() -> None:
    with ProcessPoolExecutor(WORKERS) as pool:
        rows = list(pool.map(distortion_row, CASES))
    headings = ["Distortion (%) on", "`pr-pwm`", "with repetitive control", "`mpc-pwm`", "over the better"]
    publish(PAGE, "distortion", headings, rows)


PARTS = {"suite": suite, "distortions": distortions}

if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # out/products has those of the suite
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
