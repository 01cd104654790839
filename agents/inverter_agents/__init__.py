"""Learned policies for the InverterGym environments: training, pretrained weights and export."""

from typing import TYPE_CHECKING

from inverter_gym._internal import lazy_exports

if TYPE_CHECKING:
    from inverter_agents._export.export import export
    from inverter_agents._policies.guard import CurrentGuard
    from inverter_agents._training.train import train
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = ["CurrentGuard", "export", "train"]
