"""A run's learning curve, in words and as a picture."""

from typing import Any

from inverter_agents._training.recipes import Recipe, TwoStages
from inverter_gym._internal import new_figure, render

_IN_WORDS = {"mae": "MAE {:.3f} V", "trd": "TRD {:.2%}", "switching_frequency": "switching at {:.0f} Hz"}
_LABELS = {
    "mae": "closed-loop MAE (V)",
    "trd": "closed-loop TRD (fraction of the rated current)",
    "switching_frequency": "switching frequency (Hz)",
    "loss": "training loss",
}


def quality(point: dict[str, Any]) -> list[str]:
    """What the monitoring episodes gave, if there were any."""
    return [words.format(point[key]) for key, words in _IN_WORDS.items() if point.get(key) is not None]


def plot_curve(training: dict[str, Any], recipe: Recipe) -> bytes:
    """A PNG. Imitation and PPO have losses of different kinds, so each gets a panel of its own."""
    curve = training["curve"]
    imitating = recipe.imitating if isinstance(recipe, TwoStages) else 0
    panels = [(key, label, curve) for key, label in _LABELS.items() if key in curve[0]]
    has_two_stages = 0 < imitating < len(curve)
    if has_two_stages:
        panels[1:] = [
            ("loss", "imitation's loss", curve[:imitating]),
            ("loss", "PPO's critic's loss", curve[imitating:]),
        ]
    figure, (row,) = new_figure(1, len(panels), (4.5 * len(panels), 3.5))
    for axes, (key, label, part) in zip(row, panels, strict=True):
        _draw(axes, [(point["round"], point[key]) for point in part if point[key] is not None], label)
    if has_two_stages:
        row[0].axvline(imitating + 0.5, color="gray", linestyle="--", label="PPO begins")
        row[0].legend()
    changed = " with your settings" * (" --set " in training["command"])
    figure.suptitle(f"{training['algorithm']} on {training['env']}{changed}, seed {training['seed']}")
    return render(figure)


def _draw(axes: Any, points: list[tuple[int, float]], label: str) -> None:
    axes.plot(*zip(*points, strict=True), marker=".")
    axes.set(xlabel="round", ylabel=label)
    axes.xaxis.get_major_locator().set_params(integer=True)
    if points and max(value for _, value in points) > 10 * min(value for _, value in points) > 0:
        axes.set(yscale="log", ylabel=f"{label}, log scale")
