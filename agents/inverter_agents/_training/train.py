"""`train`: check the request, run it, and write the policy and its learning curve."""

import json
import os
import shlex
import warnings
from collections.abc import Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from inverter_agents._features.sets import FEATURE_SETS, suitable_features
from inverter_agents._training import inputs
from inverter_agents._training.curve import plot_curve
from inverter_agents._training.recipes import (
    CQL,
    DQN,
    DUTY_MEMORY,
    RECIPES,
    AcrossProducts,
    Offline,
    Recipe,
    Switching,
    Universal,
)
from inverter_gym import Policy
from inverter_gym._internal import (
    METADATA_KEY,
    Scenario,
    as_json,
    check_writable,
    checks,
    fits_lcl,
    require_extra,
    write_together,
)


def train(
    algorithm: str,
    env: str,
    *,
    out: str | os.PathLike[str],
    dataset: str | None = None,
    seed: int = 0,
    config: Mapping[str, Any] | None = None,
    force: bool = False,
    progress: bool = False,
    **settings: Any,
) -> Policy:
    """Train a policy and write it to `out`, with its learning curve beside it as `<out>.png`.

    The same call carries on from `<out>.checkpoint` after an interruption, and gives the same weights.

    Args:
        algorithm: "bc" or "cql", which need a `dataset` id; "dagger", "ppo" or "dqn"; "gradient"; or, across
            many circuits, "universal", "universal-2" or "universal-pwm". "gradient" and "universal-pwm"
            learn duties, "bc" and "dagger" either kind of action, and the others switch states. On a
            grid, "bc", "dagger" and "ppo" learn switch states.
        env, config, progress: as for `inverter_gym.evaluate`.
        force: replace existing files.
        settings: the algorithm's own, which `inverter-gym train ALGORITHM --help` lists.
    """
    kind = RECIPES[checks.choice("algorithm", algorithm, RECIPES)]
    recipe = kind(
        **checks.section(f"the settings of {algorithm}", as_json(settings), [f.name for f in fields(kind)])
    )
    seed = checks.integer("seed", seed, 0, 2**30)
    scenario = Scenario.resolve(env, config)
    if scenario.wrappers:
        warnings.warn(
            f"training uses the plain environment, without the wrappers of {scenario.id}", stacklevel=2
        )
    _check_plant(algorithm, recipe, scenario)
    _check_action(algorithm, recipe, scenario)
    if isinstance(recipe, Offline) != (dataset is not None):
        raise ValueError(f"{algorithm} {'needs a' if dataset is None else 'takes no'} --dataset")
    path = Path(out)
    if path.suffix.lower() == ".zip":
        raise ValueError(f"{path}: .zip is kept for Stable-Baselines3 models; name the policy file .npz")
    curve_path, checkpoint_path = Path(f"{path}.png"), Path(f"{path}.checkpoint")
    check_writable([path, curve_path], force)
    require_extra("agents")
    named, (data, scenario) = (
        scenario,
        (None, scenario) if dataset is None else inputs.matching_dataset(dataset, scenario),
    )

    from inverter_agents._training.learner import Problem
    from inverter_agents._training.loop import run_rounds
    from inverter_agents._training.recurrent import RecurrentProblem

    find_start = (
        inputs.starting_scaling_policy if isinstance(recipe, AcrossProducts) else inputs.starting_policy
    )
    start = find_start(getattr(recipe, "init", ""), scenario)
    if isinstance(recipe, Switching) and scenario.settings.action == "switches":
        posed, features = Problem, _features(recipe, scenario)
        usual = FEATURE_SETS[features].hidden
    else:
        posed, features, usual = RecurrentProblem, "", recipe.recurrent_widths[scenario.settings.three_wire]
    hidden = [
        recipe.width or usual[min(layer, len(usual) - 1)] for layer in range(recipe.depth or len(usual))
    ]
    if start is not None:
        if recipe.width or recipe.depth or getattr(recipe, "memory", DUTY_MEMORY) != DUTY_MEMORY:
            warnings.warn(
                "the network keeps the size of init, whatever width, depth or memory say", stacklevel=2
            )
        features = start.metadata.get("features", "")
        hidden = [bias.shape[-1] for _, bias in start.layers[:-1]]
    job = {
        "algorithm": algorithm,
        "env": scenario.id,
        "config": scenario.config,
        "dataset": data and {"id": dataset} | data.metadata.get(METADATA_KEY, {}),
        "seed": seed,
        "settings": {name: value for name, value in asdict(recipe).items() if name != "checkpoint_seconds"},
        "command": _command(algorithm, named, dataset, seed, recipe, path),
        "inputs": inputs.digests(dataset, start, getattr(recipe, "expert", "teacher"), scenario),
    }
    drawn = isinstance(recipe, Universal | AcrossProducts)
    problem = posed(scenario, data, seed, features, hidden, start, drawn)
    policy = run_rounds(problem, recipe, as_json(job), checkpoint_path, force, progress)
    write_together(
        {path: policy._file.contents(), curve_path: plot_curve(policy.metadata["training"], recipe)}
    )
    checkpoint_path.unlink(missing_ok=True)
    return policy


def _check_plant(algorithm: str, recipe: Recipe, scenario: Scenario) -> None:
    settings = scenario.settings
    if settings.grid is None:
        if settings.levels == 3:
            raise ValueError(
                f"{algorithm} learns a voltage with two-level legs only; three levels need a grid"
            )
        return
    if not recipe.runs_on_grids or settings.action == "duty":
        able = ", ".join(name for name, kind in RECIPES.items() if kind.runs_on_grids)
        what = f"{algorithm} with duties" if recipe.runs_on_grids else algorithm
        why = "it is made for a voltage reference"
        if isinstance(recipe, CQL | DQN):
            why = "it learns the reward's values, and a grid policy's scores hold a changing price instead"
        raise ValueError(f"{what} cannot learn on a grid: {why}. Use one of {able}, with action='switches'")
    if not settings.three_wire:
        raise ValueError("a grid policy learns the voltage vectors of three wires, and this circuit has four")
    if getattr(recipe, "features", "auto") != "auto":
        raise ValueError("the features that can be named are for a voltage; on a grid, leave them at 'auto'")


def _check_action(algorithm: str, recipe: Recipe, scenario: Scenario) -> None:
    if scenario.settings.action == "duty" and getattr(recipe, "features", "auto") != "auto":
        raise ValueError("features are for policies that set the switches; one for duties has plain inputs")
    if scenario.settings.action in recipe.actions:
        return
    if scenario.settings.action == "duty":
        raise ValueError(
            f"{algorithm} learns switch states, so give action='switches'; for duties, use train gradient"
        )
    raise ValueError(
        f"{algorithm} learns duties, as switch states have no gradient; give action='duty' and a "
        "carrier_frequency (in a command, --set action=duty --set carrier_frequency=5000)"
    )


def _features(recipe: Switching, scenario: Scenario) -> str:
    nominal = scenario.settings.nominal
    if recipe.features in ("auto", "universal"):
        plain = (
            recipe.features == "auto" and fits_lcl(scenario.settings) and not isinstance(recipe, Universal)
        )
        return suitable_features(nominal, plain)
    if nominal.three_wire or isinstance(recipe, Universal):
        raise ValueError(
            f"the {recipe.features} features are made for one four-wire circuit; use 'universal'"
        )
    return recipe.features


def _command(
    algorithm: str, scenario: Scenario, dataset: str | None, seed: int, recipe: Recipe, out: Path
) -> str:
    words = [
        "inverter-gym",
        "train",
        algorithm,
        "--env",
        scenario.id,
        *(["--dataset", dataset] if dataset else []),
    ]
    usual = Scenario.resolve(scenario.id).config
    for key, value in scenario.config.items():
        words += ["--set", f"{key}={json.dumps(value)}"] if value != usual.get(key) else []
    for setting in fields(recipe):
        if (
            value := getattr(recipe, setting.name)
        ) != setting.default and setting.name != "checkpoint_seconds":
            words += [f"--{setting.name.replace('_', '-')}", str(value)]
    return shlex.join([*words, "--seed", str(seed), "--out", out.name])
