"""Gymnasium environments for a three-phase LCL inverter. Importing this package registers them."""

from typing import TYPE_CHECKING

from inverter_gym._envs import scenarios as _scenarios
from inverter_gym._support import lazy as _lazy
from inverter_gym._support.version import __version__

if TYPE_CHECKING:
    from inverter_gym._config.file import read_config
    from inverter_gym._datasets.generate import generate_dataset
    from inverter_gym._datasets.load import Dataset, load_dataset
    from inverter_gym._envs.single import InverterEnv
    from inverter_gym._envs.spaces import gate_signals
    from inverter_gym._envs.vector import InverterVectorEnv
    from inverter_gym._evaluation.evaluate import evaluate
    from inverter_gym._evaluation.report import Evaluation
    from inverter_gym._policies.registry import Policy, list_policies, make_policy
else:
    __getattr__ = _lazy.lazy_exports(
        __name__,
        {
            "Dataset": "_datasets.load",
            "Evaluation": "_evaluation.report",
            "InverterEnv": "_envs.single",
            "InverterVectorEnv": "_envs.vector",
            "Policy": "_policies.registry",
            "evaluate": "_evaluation.evaluate",
            "gate_signals": "_envs.spaces",
            "generate_dataset": "_datasets.generate",
            "list_policies": "_policies.registry",
            "load_dataset": "_datasets.load",
            "make_policy": "_policies.registry",
            "read_config": "_config.file",
        },
    )

__all__ = [
    "Dataset",
    "Evaluation",
    "InverterEnv",
    "InverterVectorEnv",
    "Policy",
    "__version__",
    "evaluate",
    "gate_signals",
    "generate_dataset",
    "list_policies",
    "load_dataset",
    "make_policy",
    "read_config",
]

_scenarios.register()
