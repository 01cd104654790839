"""Stable-Baselines3 models for tests. A model that has run holds things that a fresh one does not."""

import inspect

SMALL = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "seed": 0, "buffer_size": 100, "learning_starts": 8}
SMALL |= {"n_delta": 2, "zero_policy": False}


def trained(algorithm, envs, policy="MlpPolicy"):
    taken = inspect.signature(algorithm).parameters
    options = {key: value for key, value in SMALL.items() if key in taken}
    if "buffer_size" in taken:
        options.pop("n_steps", None)  # which means something else to an off-policy algorithm
    return algorithm(policy, envs, policy_kwargs={"net_arch": [16]}, **options).learn(32)
