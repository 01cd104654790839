"""Reading a dataset as arrays, as mini-batches, or one episode at a time."""

import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from inverter_gym._datasets.discrete import MODES, decode, records_wrapper
from inverter_gym._datasets.shard import ACTIONS
from inverter_gym._datasets.store import METADATA_KEY, NEWEST_FORMAT, PLAIN_FORMAT, dataset_folder
from inverter_gym._envs.spaces import action_space
from inverter_gym._support import checks
from inverter_gym._support.lazy import require_extra
from inverter_gym._support.memory import require_memory

Transitions = dict[str, np.ndarray]


def load_dataset(dataset_id: str) -> "Dataset":
    """Open a dataset under Minari's root. Episodes are read only when they are asked for."""
    require_extra("data")
    import minari

    folder = dataset_folder(dataset_id)
    if not (folder / "data").is_dir():
        raise FileNotFoundError(f"no dataset {dataset_id} at {folder}; MINARI_DATASETS_PATH sets the root")
    try:
        source = minari.load_dataset(dataset_id)
    except (ValueError, KeyError) as error:
        raise ValueError(f"cannot open the dataset {dataset_id}: {error}") from None
    version = source.storage.metadata.get(METADATA_KEY, {}).get("format_version", PLAIN_FORMAT)
    if version > NEWEST_FORMAT:
        raise ValueError(f"{dataset_id} has format version {version}; upgrade inverter-gym to open it")
    return Dataset(source, np.arange(source.total_episodes))


class Dataset:
    """Some or all episodes of a stored dataset; `len` counts them. `load_dataset` makes one.

    Transitions are mappings of arrays with one row for each step: "observations", "actions", "rewards",
    "next_observations", "terminations", "truncations", "episode" (its index), and the stored infos at
    the observation: "expert_action" and, if asked for, "expert_costs", "state" and "r_load", or what a grid
    and three levels have for it in `info`. "cost" is that of the step. Actions are as they were stored; see
    `with_modes`.

    Attributes:
        metadata: Minari's metadata, with this project's under "inverter_gym".
    """

    def __init__(self, source: Any, indices: np.ndarray, decoded: bool = False) -> None:
        self._source, self._indices, self._decoded = source, indices, decoded
        self.metadata: dict[str, Any] = source.storage.metadata
        if decoded:
            self.metadata = self.metadata | {"action_space": action_space("switches")}

    def __len__(self) -> int:
        return len(self._indices)

    def split(self, validation: float = 0.1, seed: int = 0) -> tuple["Dataset", "Dataset"]:
        """Training and validation parts that share no episode, and have at least one each."""
        if not 0 < checks.number("validation", validation) < 1 or len(self) < 2:
            raise ValueError("a split needs a validation share between 0 and 1, and at least two episodes")
        held = min(max(round(validation * len(self)), 1), len(self) - 1)
        order = np.random.default_rng(seed).permutation(self._indices)
        training, held_out = np.sort(order[held:]), np.sort(order[:held])
        return Dataset(self._source, training, self._decoded), Dataset(self._source, held_out, self._decoded)

    def with_modes(self) -> "Dataset":
        """The same episodes, with each action of one integer as the three phases' modes, (steps, 3).

        Its `metadata["action_space"]` says so. A dataset of modes or duties is returned as it is.
        """
        space = self.metadata["action_space"]
        if not isinstance(space, Discrete):
            return self
        if not records_wrapper(self.metadata.get("env_spec"), int(space.n)):
            raise ValueError(
                f"{self.metadata['dataset_id']} does not record wrappers.DiscreteAction, "
                "so it is unknown what its integer actions mean"
            )
        return Dataset(self._source, self._indices, decoded=True)

    def episodes(self) -> Iterator[Transitions]:
        return self._read(self._indices)

    def arrays(self, keys: Sequence[str] | None = None) -> Transitions:
        """All transitions in memory at once; `keys` chooses among the arrays."""
        keys = self._shared(keys)
        first = _select(next(self.episodes()), keys)
        steps = sum(
            int(episode["total_steps"])
            for episode in self._source.storage.get_episode_metadata(self._indices)
        )
        require_memory(
            steps * sum(values[0].nbytes for values in first.values()), "arrays(), unlike batches(),"
        )
        arrays = {key: np.empty((steps, *values.shape[1:]), values.dtype) for key, values in first.items()}
        at = 0
        for episode in self.episodes():
            for key, values in arrays.items():
                values[at : at + len(episode[key])] = episode[key]
            at += len(episode["rewards"])
        return arrays

    def batches(
        self,
        batch_size: int,
        *,
        shuffle: bool = True,
        seed: int | None = 0,
        keys: Sequence[str] | None = None,
        buffer_size: int = 200_000,
    ) -> Iterator[Transitions]:
        """Every transition once, holding only about `buffer_size` of them at a time.

        Shuffling takes the episodes in random order and mixes the buffer. The last batch may be short.
        """
        capacity = max(checks.integer("buffer_size", buffer_size), checks.integer("batch_size", batch_size))
        return self._batches(
            batch_size, capacity, np.random.default_rng(seed) if shuffle else None, self._shared(keys)
        )

    def _batches(
        self,
        batch_size: int,
        capacity: int,
        generator: np.random.Generator | None,
        keys: Sequence[str] | None,
    ) -> Iterator[Transitions]:
        held: list[Transitions] = []
        rows = 0
        order = generator.permutation(self._indices) if generator else self._indices
        for count, episode in enumerate(self._read(order), 1):
            held.append(_select(episode, keys))
            rows += len(episode["rewards"])
            if rows < capacity and count < len(self):
                continue
            buffer = {key: np.concatenate([part[key] for part in held]) for key in held[0]}
            picks = generator.permutation(rows) if generator else np.arange(rows)
            used = rows if count == len(self) else rows - rows % batch_size
            held, rows = [{key: values[picks[used:]] for key, values in buffer.items()}], rows - used
            for at in range(0, used, batch_size):
                yield {key: values[picks[at : at + batch_size]] for key, values in buffer.items()}

    def summary(self) -> dict[str, Any]:
        """Size, returns, the shares of the three modes (None for duty actions), and any cautions."""
        returns, steps, modes, overruled, labelled = [], 0, np.zeros(3, int), 0, 0
        size, own = getattr(self.metadata["action_space"], "n", 0), self.metadata.get(METADATA_KEY, {})
        for stored in self.episodes():
            episode = _with_modes(stored, size) if size in MODES else stored
            actions = episode["actions"]
            returns.append(episode["rewards"].sum())
            steps += len(actions)
            if "expert_action" in episode:
                overruled += int((actions != episode["expert_action"]).sum())
                labelled += actions.size
            if actions.dtype.kind in "iu" and actions.max(initial=0) < 3:
                modes += np.bincount(actions.ravel(), minlength=3)[:3]
        return {
            "id": self.metadata["dataset_id"],
            "episodes": len(self),
            "steps": steps,
            "megabytes": self.metadata.get("dataset_size"),
            "return": {name: float(getattr(np, name)(returns)) for name in ("mean", "std", "min", "max")},
            "reference_returns": {
                "random": self.metadata.get("ref_min_score"),
                "expert": self.metadata.get("ref_max_score"),
            },
            "action_shares": (modes / modes.sum()).tolist() if modes.any() else None,
            "levels": 3 if "v_mid_a" in own.get("observation_names", ()) else 2,
            "differs_from_expert": overruled / labelled if labelled else None,
            "cautions": own.get("cautions", []),
        }

    def _shared(self, keys: Sequence[str] | None) -> Sequence[str] | None:
        """`keys`, or else all that every episode has. Only datasets that Minari has joined can differ."""
        if not self._uneven:
            return keys
        common, partial = self._uneven
        if lacking := sorted(partial & set(keys or ())):
            raise ValueError(f"only some episodes have {', '.join(lacking)}; episodes() gives each as it is")
        if keys is None:
            warnings.warn(
                f"only some episodes have {', '.join(sorted(partial))}, which is left out", stacklevel=3
            )
        return common if keys is None else keys

    @cached_property
    def _uneven(self) -> tuple[list[str], set[str]] | None:
        if self.metadata.get(METADATA_KEY, {}).get("episodes") == self._source.total_episodes:
            return None
        kinds = {frozenset(episode) for episode in self.episodes()}
        common = frozenset.intersection(*kinds) if kinds else frozenset()
        return (sorted(common), set().union(*kinds) - common) if len(kinds) > 1 else None

    def _read(self, indices: np.ndarray) -> Iterator[Transitions]:
        for episode in self._source.storage.get_episodes(indices):
            observations, infos = episode["observations"], episode["infos"] or {}
            transitions = (
                {key: values[1:] if key == "cost" else values[:-1] for key, values in infos.items()}
                | {key: episode[key] for key in ("actions", "rewards", "terminations", "truncations")}
                | {"observations": observations[:-1], "next_observations": observations[1:]}
                | {"episode": np.full(len(observations) - 1, episode["id"])}
            )
            yield _with_modes(transitions, self._source.action_space.n) if self._decoded else transitions


def _with_modes(episode: Transitions, size: int) -> Transitions:
    return episode | {key: decode(episode[key], size) for key in ACTIONS if key in episode}


def _select(episode: Transitions, keys: Sequence[str] | None) -> Transitions:
    return episode if keys is None else {key: episode[checks.choice("a key", key, episode)] for key in keys}
