"""The picture of a run's learning curve."""

from typing import Any

from inverter_agents._training.recipes import Recipe, TwoStages
from inverter_gym._internal import new_figure, render


def plot_curve(training: dict[str, Any], recipe: Recipe) -> bytes:
    """A PNG. Imitation and PPO have losses of different kinds, so each gets a panel of its own."""
    curve = training["curve"]
    imitating = recipe.imitating if isinstance(recipe, TwoStages) else 0
    panels = [("mae", "closed-loop MAE (V)", curve), ("loss", "training loss", curve)]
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
