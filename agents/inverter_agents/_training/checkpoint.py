"""Checkpoints between rounds, as archives of plain arrays."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import torch

from inverter_agents._policies.file import read_arrays
from inverter_agents._training.learner import Learner
from inverter_gym._internal import atomic_write

Curve = list[dict[str, Any]]


def save(path: Path, job: dict[str, Any], learner: Learner, curve: Curve) -> None:
    arrays: dict[str, Any] = {f"arrays/{name}": values for name, values in learner.arrays.items()}
    arrays |= {f"modules/{name}": value.numpy() for name, value in learner.modules.state_dict().items()}
    for index, moments in learner.optimiser.state_dict()["state"].items():
        arrays |= {f"optimiser/{index}/{name}": value.numpy() for name, value in moments.items()}
    arrays["run"] = np.frombuffer(json.dumps({"job": job, "curve": curve}).encode(), np.uint8)
    with atomic_write(path) as file:
        np.savez(file, **arrays)


def restore(path: Path, job: dict[str, Any], learner: Learner) -> Curve:
    """Put the learner back as it was, and return the curve so far. ValueError if that cannot be done."""
    arrays = read_arrays(path, math.inf)
    run = json.loads(arrays.pop("run").tobytes()) if "run" in arrays else {}
    if (earlier := run.get("job", {})) != job:
        same_settings = earlier | {key: job[key] for key in ("inputs", "dataset")} == job
        raise ValueError(
            "its dataset, --init or --expert has changed since"
            if same_settings
            else "it belongs to a run with other settings"
        )
    weights: dict[str, torch.Tensor] = {}
    moments: dict[int, dict[str, torch.Tensor]] = {}
    for key, values in arrays.items():
        part, *names = key.split("/")
        if part == "arrays":
            learner.arrays[names[0]] = values
        elif part == "modules":
            weights[names[0]] = torch.from_numpy(values)
        else:
            moments.setdefault(int(names[0]), {})[names[1]] = torch.from_numpy(values)
    learner.modules.load_state_dict(weights)
    learner.optimiser.load_state_dict(learner.optimiser.state_dict() | {"state": moments})
    return run["curve"]
