"""Classical controllers for the InverterGym environments."""

from typing import TYPE_CHECKING

from inverter_gym._internal import lazy_exports

if TYPE_CHECKING:
    from inverter_baselines._anyload.controller import AnyLoadMPC
    from inverter_baselines._continuous.controller import ContinuousSetMPC
    from inverter_baselines._fcs.controller import FiniteSetMPC
    from inverter_baselines._grid.controller import GridMPC
    from inverter_baselines._mpc.controller import CompensatedMPC
    from inverter_baselines._pi.controller import ProportionalIntegral
    from inverter_baselines._resonant.controller import ProportionalResonant
    from inverter_baselines._rho.controller import RecedingHorizon
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = [
    "AnyLoadMPC",
    "CompensatedMPC",
    "ContinuousSetMPC",
    "FiniteSetMPC",
    "GridMPC",
    "ProportionalIntegral",
    "ProportionalResonant",
    "RecedingHorizon",
]
