"""`make products`: our controllers on suite 2, and the distortion of those that give duties.

`python benchmarks/products.py PART` runs one of PARTS. `python benchmarks/products.py suite METHOD…` runs only
those methods, and keeps the others' rows.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import headline
import inverter_gym
from duty_cases import CASES, TASK_EPISODES, best_options, task_merit, tuned
from duty_training import file_of, train_all
from inverter_gym._evaluation.benchmark.report import score_text
from inverter_gym._evaluation.benchmark.suite_2 import TASKS
from tables import ROOT, publish, published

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


def trained() -> dict[str, str]:
    train_all(list(TASKS), [TRAINING_SEED])
    return {task: file_of(task, TRAINING_SEED) for task in TASKS}


def searches() -> dict[str, str]:
    with ProcessPoolExecutor(WORKERS) as pool:
        return dict(zip(TASKS, pool.map(search_at_budget, TASKS), strict=True))


METHODS = {
    "mpc-pwm": lambda: "mpc-pwm",
    "universal-pwm": lambda: "universal-pwm",
    LEARNED: trained,
    "pr-pwm, tuned": lambda: {task: best_pr_pwm(task) for task in TASKS},
    "pr-pwm": lambda: "pr-pwm",
    "mpc-anyload, tuned": searches,
    "universal-2": lambda: "universal-2",
    "universal": lambda: {"four-wire": "universal", "three-wire": "universal-three-wire"},
}


def suite(*labels: str) -> None:
    result = inverter_gym.benchmark(
        {label: METHODS[label]() for label in labels or METHODS}, suite=2, workers=WORKERS
    )
    result.save(ROOT / "out" / "products", force=True)
    show(result)
    headline.show()


def show(result: inverter_gym.Benchmark) -> None:
    labels = list(result.to_dict()["policies"])

    def code(label: str) -> str:
        name, comma, rest = label.partition(",")
        return f"`{name}`{comma}{rest}"

    def column(label: str, figure: str) -> list[float]:
        return [result[label]["scenarios"][task][figure] for task in TASKS]

    def microseconds(label: str) -> str:
        return f"{1e6 * result[label]['scenarios']['UPS']['decision_time']:.0f}"

    scores, errors = ({row[0]: row[1:] for row in published(PAGE, name)} for name in ("suite-2", "errors-2"))
    errors["oracle"] = [f"{own['error']:.2f}" for own in result.to_dict()["oracle"].values()]
    for label in labels:
        scores[code(label)] = [score_text(result[label]), result[label]["brings"], microseconds(label)]
        errors[code(label)] = [f"{error:.2f}" for error in column(label, "error")]
    ranked = sorted(scores, key=lambda name: -float(scores[name][0].split()[0]))
    rows = [[name, *scores[name]] for name in ranked]
    publish(PAGE, "suite-2", ["", "Score", "Policies", "µs for a decision"], rows)
    publish(PAGE, "errors-2", ["Error (V)", *TASKS], [[name, *errors[name]] for name in ("oracle", *ranked)])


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
    for part in sys.argv[1:2] or PARTS:
        PARTS[part](*sys.argv[2:])
