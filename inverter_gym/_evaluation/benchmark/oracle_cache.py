"""Computing an oracle with both searches, and keeping that of a user's task on disk."""

import hashlib
import json
import logging
import math
import os
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.benchmark.oracle import FOUND, Effort, oracle_figures
from inverter_gym._evaluation.benchmark.score import Figures
from inverter_gym._evaluation.benchmark.suite import Placement, stored
from inverter_gym._support.cautions import collected
from inverter_gym._support.files import atomic_write
from inverter_gym._support.version import __version__
from inverter_gym._support.workers import progress_bar, run_jobs

_FORMAT = 1  # raise it when a change to the searches or the judge moves the figures within one release
_MAX_BATCH = 8  # episodes; more would be quicker, but each keeps megabytes of Jacobians

Episode = dict[str, float | None]


def computed(
    on_duty: Scenario, on_switches: Scenario, seeds: range, effort: Effort, placement: Placement
) -> Iterator[tuple[int, Episode]]:
    """Each seed with its figures, as they are found. The scenarios' warnings are for the caller to give."""
    size = min(math.ceil(len(seeds) / placement.workers), _MAX_BATCH)
    batches = [seeds[at : at + size] for at in range(0, len(seeds), size)]
    jobs = (
        (each, partial(collected, oracle_figures, on_duty, on_switches, each, effort)) for each in batches
    )
    for batch, (figures, _) in run_jobs(jobs, placement.workers, placement.scheduler):
        rounded = stored(figures)
        for index, seed in enumerate(batch):
            yield seed, {name: values[index] for name, values in rounded.items()}


def cached_figures(
    name: str, on_duty: Scenario, on_switches: Scenario, seeds: range, effort: Effort, placement: Placement
) -> Figures:
    """A file's name holds all that its figures depend on. One that cannot be read is computed again."""
    inputs = [_FORMAT, __version__, on_duty.config, on_switches.config, vars(effort)]
    digest = hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:32]
    paths = {seed: _folder() / f"{digest}-{seed}.json" for seed in seeds}
    episodes = {seed: found for seed, path in paths.items() if (found := _read(path))}
    if missing := [seed for seed in seeds if seed not in episodes]:
        span = range(missing[0], missing[-1] + 1)
        logging.getLogger("inverter_gym").info(
            f"Computing the oracle of {name}, which takes minutes. It will be kept in {_folder()}"
        )
        with progress_bar(len(span), placement.progress, f"oracle of {name}", "episode") as bar:
            for seed, figures in computed(on_duty, on_switches, span, effort, placement):
                episodes[seed] = figures
                _write(paths[seed], figures)
                bar.update()
    return {figure: np.array([episodes[seed][figure] for seed in seeds], float) for figure in FOUND}


def _folder() -> Path:
    if own := os.environ.get("INVERTER_GYM_CACHE"):
        return Path(own).expanduser() / "oracle"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "inverter-gym" / "oracle"


def _read(path: Path) -> Episode | None:
    try:
        record = json.loads(path.read_bytes())
        figures = {name: record["figures"][name] for name in FOUND}
        is_sound = all(isinstance(value, float | None) for value in figures.values())
        return figures if record["format"] == _FORMAT and is_sound else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _write(path: Path, figures: Episode) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path) as file:
            file.write(json.dumps({"format": _FORMAT, "figures": figures}).encode())
    except OSError as error:
        warnings.warn(
            f"the oracle cannot be kept in {path.parent} ({error.strerror}); set INVERTER_GYM_CACHE to a "
            "folder that can be written",
            stacklevel=2,
        )
