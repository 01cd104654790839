"""Learned policies for the InverterGym environments: training, pretrained weights and export."""

from typing import TYPE_CHECKING

from inverter_gym._support.lazy import lazy_exports

if TYPE_CHECKING:
    from inverter_agents._export.export import export
    from inverter_agents._training.train import train
else:
    __getattr__ = lazy_exports(__name__, {"export": "_export.export", "train": "_training.train"})

__all__ = ["export", "train"]
