"""Which simulator runs a configuration."""

from inverter_gym._config.consistency import fits_lcl
from inverter_gym._config.settings import Settings
from inverter_gym._plant.lcl.tables import LclTables
from inverter_gym._plant.tables import Tables


def build_tables(settings: Settings, max_steps: int | None = None) -> Tables:
    """The network solves every circuit. Where the LCL kernel does too, it is several times faster."""
    if fits_lcl(settings):
        return LclTables(settings, max_steps)
    from inverter_gym._plant.network.tables import NetworkTables

    return NetworkTables(settings, max_steps)
