"""Trains one of d3rlpy's algorithms on a Minari dataset, and saves its policy as TorchScript.

It runs in d3rlpy's own environment, which lacks this package:
`python d3rlpy_training.py ID DiscreteBC 5000 bc.pt`.
"""

import sys

import d3rlpy
import minari
import numpy as np
import torch

SHARED = {"batch_size": 256, "learning_rate": 1e-3}
OPTIONS = {"DiscreteBC": {}, "DiscreteCQL": {"gamma": 0.9, "target_update_interval": 100}}


def read(dataset_id: str) -> d3rlpy.dataset.ReplayBuffer:
    dataset = minari.load_dataset(dataset_id)
    episodes = [
        d3rlpy.dataset.Episode(
            observations=episode.observations[:-1],  # Minari also keeps the one after the last action
            actions=episode.actions.reshape(len(episode), -1),
            rewards=episode.rewards.astype(np.float32)[:, None],
            terminated=bool(episode.terminations[-1]),
        )
        for episode in dataset
    ]
    return d3rlpy.dataset.ReplayBuffer(
        d3rlpy.dataset.InfiniteBuffer(),
        episodes=episodes,
        action_space=d3rlpy.ActionSpace.DISCRETE,
        action_size=getattr(dataset.action_space, "n", None),  # else d3rlpy goes by the largest action seen
    )


def train(dataset_id: str, algorithm: str, updates: int, out: str) -> None:
    d3rlpy.seed(0)
    scaler = d3rlpy.preprocessing.StandardObservationScaler()
    config = getattr(d3rlpy.algos, f"{algorithm}Config")
    learner = config(observation_scaler=scaler, **SHARED, **OPTIONS[algorithm]).create()
    learner.fit(
        read(dataset_id),
        n_steps=updates,
        n_steps_per_epoch=updates,
        logger_adapter=d3rlpy.logging.NoopAdapterFactory(),
        show_progress=False,
    )
    learner.save_policy(out)


if __name__ == "__main__":
    torch.set_num_threads(1)
    dataset_id, algorithm, updates, out = sys.argv[1:]
    train(dataset_id, algorithm, int(updates), out)
