"""Classical controllers for the InverterGym environments."""

from typing import TYPE_CHECKING

from inverter_gym._support.lazy import lazy_exports

if TYPE_CHECKING:
    from inverter_baselines._mpc.controller import CompensatedMPC
    from inverter_baselines._resonant.controller import ProportionalResonant
    from inverter_baselines._rho.controller import RecedingHorizon
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "CompensatedMPC": "_mpc.controller",
            "ProportionalResonant": "_resonant.controller",
            "RecedingHorizon": "_rho.controller",
        },
    )

__all__ = ["CompensatedMPC", "ProportionalResonant", "RecedingHorizon"]
