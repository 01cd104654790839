"""Gymnasium environments for a three-phase LCL inverter. Importing this package registers them."""

from typing import TYPE_CHECKING

from inverter_gym import _lazy, _scenarios
from inverter_gym._version import __version__

if TYPE_CHECKING:
    from inverter_gym._actions import gate_signals
    from inverter_gym._config.file import read_config
    from inverter_gym._datasets.generate import generate_dataset
    from inverter_gym._datasets.load import Dataset, load_dataset
    from inverter_gym._env import InverterEnv
    from inverter_gym._evaluation.evaluate import evaluate
    from inverter_gym._evaluation.report import Evaluation
    from inverter_gym._policies import Policy, list_policies, make_policy
    from inverter_gym._vector_env import InverterVectorEnv
else:
    __getattr__ = _lazy.lazy_exports(
        __name__,
        {
            "Dataset": "_datasets.load",
            "Evaluation": "_evaluation.report",
            "InverterEnv": "_env",
            "InverterVectorEnv": "_vector_env",
            "Policy": "_policies",
            "evaluate": "_evaluation.evaluate",
            "gate_signals": "_actions",
            "generate_dataset": "_datasets.generate",
            "list_policies": "_policies",
            "load_dataset": "_datasets.load",
            "make_policy": "_policies",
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
