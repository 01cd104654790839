"""Classical controllers for the InverterGym environments."""

from typing import TYPE_CHECKING

from inverter_gym._lazy import lazy_exports

if TYPE_CHECKING:
    from inverter_baselines._mpc import CompensatedMPC
    from inverter_baselines._resonant import ProportionalResonant
    from inverter_baselines._rho import RecedingHorizon
else:
    __getattr__ = lazy_exports(
        __name__, {"CompensatedMPC": "_mpc", "ProportionalResonant": "_resonant", "RecedingHorizon": "_rho"}
    )

__all__ = ["CompensatedMPC", "ProportionalResonant", "RecedingHorizon"]
