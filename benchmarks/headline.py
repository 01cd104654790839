"""The README's table and picture, in plain words, from the errors that `products.py` has published."""

import numpy as np

from inverter_gym._evaluation.benchmark.suite_2 import TASKS
from inverter_gym._support.figures import new_figure
from tables import ROOT, publish, published

CONTROLLERS = {
    "`pr-pwm`, tuned": "Today's usual controller, tuned for each case",
    "`mpc-pwm`": "Our best classical one, too slow for a microcontroller",
    "`universal-pwm`": "Our pretrained network, as it is shipped",
    "`train gradient`": "A network trained for minutes on each case",
}
CASES = {
    "UPS": "10 kVA backup supply",
    "FewSensors": "the same, fewer sensors",
    "Faults": "the same, short circuits",
    "Motors": "the same, starting motors",
    "UPSThreeWire": "the same, no neutral wire",
    "Mixed": "research circuit, rectifiers",
    "Factory": "300 kVA factory supply",
    "Aircraft": "400 Hz aircraft supply",
}
IN_THE_TABLE = ("UPS", "Factory", "Aircraft")
COLOURS = ("0.75", "0.35", "C0", "C9")


def show() -> None:
    rows = {row[0]: row[1:] for row in published("docs/results.md", "errors-2")}
    errors = {name: dict(zip(TASKS, map(float, rows[name]), strict=True)) for name in CONTROLLERS}
    table = [
        [f"{words} ({name.removesuffix(', tuned')})", *(f"{errors[name][task]:.2f}" for task in IN_THE_TABLE)]
        for name, words in CONTROLLERS.items()
    ]
    publish(
        "README.md", "headline", ["Volts from the wanted sine wave", *map(CASES.get, IN_THE_TABLE)], table
    )

    figure, ((axes,),) = new_figure(1, 1, (9, 4.5))
    places, height = np.arange(len(CASES)), 0.8 / len(CONTROLLERS)
    for index, (name, words) in enumerate(CONTROLLERS.items()):
        lengths = [errors[name][task] for task in CASES]
        axes.barh(places + height * index, lengths, height, label=words, color=COLOURS[index], zorder=2)
    axes.set_yticks(places + height * (len(CONTROLLERS) - 1) / 2, CASES.values())
    axes.set_xlabel("volts from the wanted sine wave (root mean square); shorter is better")
    axes.invert_yaxis()
    axes.grid(visible=False, axis="y")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(ROOT / "docs" / "headline.png", dpi=90)


if __name__ == "__main__":
    show()
