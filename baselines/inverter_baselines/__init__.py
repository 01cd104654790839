"""Classical controllers for the InverterGym environments."""

from typing import TYPE_CHECKING

from inverter_gym._internal import lazy_exports

if TYPE_CHECKING:
    from inverter_baselines._anyload.controller import AnyLoadMPC
    from inverter_baselines._fcs.controller import FiniteSetMPC
    from inverter_baselines._mpc.controller import CompensatedMPC
    from inverter_baselines._resonant.controller import ProportionalResonant
    from inverter_baselines._rho.controller import RecedingHorizon
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "_anyload.controller": "AnyLoadMPC",
            "_fcs.controller": "FiniteSetMPC",
            "_mpc.controller": "CompensatedMPC",
            "_resonant.controller": "ProportionalResonant",
            "_rho.controller": "RecedingHorizon",
        },
    )

__all__ = ["AnyLoadMPC", "CompensatedMPC", "FiniteSetMPC", "ProportionalResonant", "RecedingHorizon"]
