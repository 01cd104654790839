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
    from inverter_gym._evaluation.benchmark.report import Benchmark
    from inverter_gym._evaluation.benchmark.run import benchmark
    from inverter_gym._evaluation.benchmark.suite_2 import benchmark_task
    from inverter_gym._evaluation.evaluate import evaluate
    from inverter_gym._evaluation.report import Evaluation
    from inverter_gym._evaluation.waveform import record_waveform
    from inverter_gym._policies.registry import Policy, list_policies, make_policy
else:
    __getattr__, __dir__ = _lazy.lazy_exports(__name__)

__all__ = [
    "Benchmark",
    "Dataset",
    "Evaluation",
    "InverterEnv",
    "InverterVectorEnv",
    "Policy",
    "__version__",
    "benchmark",
    "benchmark_task",
    "evaluate",
    "gate_signals",
    "generate_dataset",
    "list_policies",
    "load_dataset",
    "make_policy",
    "read_config",
    "record_waveform",
]

_scenarios.register()
