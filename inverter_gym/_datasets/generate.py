"""`generate_dataset`: a policy's episodes as a Minari dataset."""

import hashlib
import json
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from inverter_gym._datasets.discrete import checked_size
from inverter_gym._datasets.load import Dataset, load_dataset
from inverter_gym._datasets.shard import Collection, Shard
from inverter_gym._datasets.store import (
    DISCRETE_FORMAT,
    METADATA_KEY,
    PLAIN_FORMAT,
    Workspace,
    dataset_folder,
    hdf5_bytes,
    require_disk,
)
from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.benchmark.run import SUITES
from inverter_gym._plant.observation import observation_names
from inverter_gym._policies.pairing import pair
from inverter_gym._policies.registry import list_policies, policy_name
from inverter_gym._policies.wrapped import parse_wrappers
from inverter_gym._support import checks, user_code
from inverter_gym._support.cautions import Cautions, collected
from inverter_gym._support.lazy import require_extra
from inverter_gym._support.memory import require_memory
from inverter_gym._support.seeds import episode_seeds
from inverter_gym._support.version import __version__
from inverter_gym._support.workers import check_placement, progress_bar, run_jobs

_QUALITIES = {"expert": 0.0, "noisy": 0.1, "random": 1.0}
_SHARD_STEPS, _MAX_SHARD = 256_000, 128
_REFERENCE_EPISODES = 8
_MAX_EPISODES = 10**9


def generate_dataset(
    dataset_id: str,
    env: str,
    policy: Any = "rho-rls",
    *,
    episodes: int,
    seed: int = 0,
    quality: str | None = None,
    random_share: float | None = None,
    costs: bool = False,
    true_state: bool = False,
    config: Mapping[str, Any] | None = None,
    batch_size: int | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    allow_pickle: bool = False,
    force: bool = False,
    progress: bool = False,
    wrappers: Any = None,
    discrete: int | None = None,
) -> Dataset:
    """Roll a policy out and store the episodes under Minari's root. The same call resumes after a failure.

    Args:
        dataset_id: NAMESPACE/NAME-v0.
        policy: the expert, as `evaluate` takes it. It labels every observation, whatever is done.
        episodes: how many; episode i uses `seed` + i.
        quality: "expert" (the default), "noisy" or "random".
        random_share: for "noisy", the chance that a phase's action is random; 0.1 by default.
        costs: also store the expert's best cost for each first action.
        true_state: also store the true state and load.
        batch_size: episodes in a shard. The data does not depend on it.
        force: replace a dataset of this id, once the new one is whole.
        wrappers: those that the expert was trained with. The dataset holds the environment's own
            observations and actions.
        discrete: 27 or 8, to store each switch action as one integer of `wrappers.DiscreteAction`.
            With 8, no action turns both switches of a phase off, or takes the midpoint.
        env, config, workers, scheduler, allow_pickle, progress: as for `evaluate`.
    """
    require_extra("data")
    dataset_folder(dataset_id)
    seeds = episode_seeds(seed, episodes, _MAX_EPISODES)
    check_placement(workers, scheduler)
    discrete = checked_size(discrete)
    named, cautions = collected(Scenario.resolve, env, config)
    if any(seeds.start < suite.seeds.stop and suite.seeds.start < seeds.stop for suite in SUITES.values()):
        cautions.add("these seeds are the benchmark's own; do not train on this dataset")
    given = parse_wrappers(wrappers)
    pairing = pair(named, policy, allow_pickle, given, shared=True)
    cautions.merge(pairing.cautions)
    cautions.warn()
    scenario, expert = pairing.scenario, pairing.policy
    if given and pairing.declined:
        raise ValueError(
            f"{policy_name(policy)} reads the plain observation, and a dataset holds that too; "
            "wrappers are for an expert that was trained with them"
        )
    if costs and not hasattr(expert, "predict_with_costs"):
        raise ValueError(
            "costs need a predictive expert that chooses switches, such as rho-rls or mpc, "
            f"not {policy_name(policy)}"
        )
    if discrete and scenario.settings.action == "duty":
        raise ValueError(
            f"discrete needs an expert that chooses switches, and {policy_name(policy)} gives duties"
        )
    collection = Collection(
        scenario, expert, _random_share(quality, random_share), bool(costs), bool(true_state), discrete
    )
    default_size = max(min(_SHARD_STEPS // scenario.steps, _MAX_SHARD), 1)
    size = checks.integer("batch_size", default_size if batch_size is None else batch_size)
    require_memory(3 * min(size, episodes) * collection.episode_bytes(), "one shard")

    recipe = {
        "format_version": DISCRETE_FORMAT if discrete else PLAIN_FORMAT,
        "version": __version__,
        "policy": policy_name(policy),
        "policy_options": pairing.options,
        "policy_wrappers": pairing.wrappers,
        "seed": seeds.start,
        "episodes": len(seeds),
        "random_share": collection.random_share,
        "discrete": discrete,
        "observation_names": observation_names(scenario.settings.block_names),
    }
    workspace = Workspace(dataset_id, _fingerprint(recipe, collection, size))
    with workspace.locked():
        if workspace.target.exists() and not force:
            raise FileExistsError(
                f"the dataset {dataset_id} exists; replace it with --force (force=True in Python)"
            )
        final_bytes = hdf5_bytes(len(seeds) * collection.episode_bytes(), len(seeds))
        require_disk(workspace.root, final_bytes)  # first, as listing the shards of an absurd job takes long
        shards = [seeds[at : at + size] for at in range(0, len(seeds), size)]
        missing = [shard for shard in shards if not workspace.has(shard)]
        left = sum(map(len, missing))
        if left == len(seeds) and workspace.holds_other_jobs():
            warnings.warn(
                "an unfinished job of this id had another policy or other settings; starting afresh",
                stacklevel=2,
            )
        require_disk(workspace.root, final_bytes + left * collection.episode_bytes())

        total = len(seeds) * scenario.steps
        with progress_bar(total, progress, "roll out", done=total - left * scenario.steps) as bar:
            jobs = ((shard, partial(collection.roll_out, shard)) for shard in missing)
            for shard, arrays in run_jobs(jobs, workers, scheduler):
                workspace.keep(shard, arrays)
                bar.update(len(shard) * scenario.steps)

        metadata = _metadata(recipe | pairing.conditions, collection, seeds)
        early = Cautions(cautions)

        def finished() -> Iterator[tuple[range, Shard]]:
            with progress_bar(total, progress, "write") as bar:
                for shard in shards:
                    arrays = workspace.read(shard) or collection.roll_out(shard)
                    cautions.merge(dict.fromkeys(map(str, arrays.get("cautions", ())), UserWarning))
                    yield shard, arrays
                    bar.update(len(shard) * scenario.steps)
            # Only now are those of an interrupted job's shards known. The metadata is written after this.
            metadata[METADATA_KEY]["cautions"] = list(cautions)

        with Cautions().collect():  # storing makes the environment again, which would repeat its warnings
            workspace.publish(collection, finished(), metadata)
    cautions.warn(already_given=early)
    return load_dataset(dataset_id)


def _random_share(quality: str | None, share: float | None) -> float:
    if share is None:
        return _QUALITIES[checks.choice("quality", quality or "expert", _QUALITIES)]
    if quality not in (None, "noisy"):
        raise ValueError(f"random_share goes with the quality 'noisy', not {quality!r}")
    return checks.number("random_share", share, high=1.0)


def _fingerprint(recipe: dict[str, Any], collection: Collection, size: int) -> str:
    """Equal only for jobs whose shards are interchangeable."""
    scenario = collection.scenario
    job = [recipe | {"episodes": None}, scenario.kwargs, scenario.steps, list(collection.columns()), size]
    if recipe["policy"].partition(":")[0] not in list_policies() or user_code.user_modules(collection.expert):
        job.append(user_code.digest(collection.expert))  # a file, an object or its code may have changed
    return hashlib.sha256(json.dumps(job, sort_keys=True).encode()).hexdigest()[:16]


def _metadata(recipe: dict[str, Any], collection: Collection, seeds: range) -> dict[str, Any]:
    sample = seeds[: max(min(_REFERENCE_EPISODES, _SHARD_STEPS // collection.scenario.steps), 1)]

    def mean_return(share: float) -> float:
        return replace(collection, random_share=share, costs=False, true_state=False).mean_return(sample)

    policy, share = recipe["policy"], collection.random_share
    return {
        METADATA_KEY: recipe,
        "algorithm_name": policy,
        "description": f"{policy} on {collection.scenario.id} with {share:.0%} random actions",
        "requirements": [f"inverter-gym>={__version__}"],
        "ref_min_score": mean_return(1.0),
        "ref_max_score": mean_return(0.0),
        "num_episodes_average_score": len(sample),
    }
