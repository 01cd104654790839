"""All that the baselines and agents may use beyond the public names. It is no promise to anyone else."""

from typing import TYPE_CHECKING

from inverter_gym._support import lazy

if TYPE_CHECKING:
    from inverter_gym._cli import options
    from inverter_gym._config.consistency import fits_lcl
    from inverter_gym._config.settings import MAX_DELAY_STEPS
    from inverter_gym._datasets.store import METADATA_KEY, dataset_folder
    from inverter_gym._envs.scenario import Scenario
    from inverter_gym._evaluation.metrics import BAND, START_UP
    from inverter_gym._plant import layout
    from inverter_gym._plant.lcl.circuit import resonance
    from inverter_gym._plant.lcl.exponential import Column, change_map
    from inverter_gym._plant.observation import block_units, natural_units, phase_rows
    from inverter_gym._policies.registry import policy_name
    from inverter_gym._policies.supervisor import Supervisor
    from inverter_gym._support import checks, user_code
    from inverter_gym._support.figures import figure_paths, new_figure, render, symmetric_log
    from inverter_gym._support.files import atomic_write, check_writable, write_together
    from inverter_gym._support.jit import helper, inline, kernel, portable
    from inverter_gym._support.lanes import LANES, lane, load, maximum, minimum, pack, pointer, store, where
    from inverter_gym._support.lazy import lazy_exports, require_extra
    from inverter_gym._support.memory import require_memory
    from inverter_gym._support.plain import as_json
    from inverter_gym._support.records import Record, record, record_type
    from inverter_gym.control import NeedsSettings
else:
    __getattr__ = lazy.lazy_exports(
        "inverter_gym",
        {
            "_support": "checks user_code",
            "_support.figures": "figure_paths new_figure render symmetric_log",
            "_support.files": "atomic_write check_writable write_together",
            "_support.jit": "helper inline kernel portable",
            "_support.lanes": "LANES lane load maximum minimum pack pointer store where",
            "_support.lazy": "lazy_exports require_extra",
            "_support.memory": "require_memory",
            "_support.plain": "as_json",
            "_support.records": "Record record record_type",
            "_config.settings": "MAX_DELAY_STEPS",
            "_plant": "layout",
            "_plant.lcl.circuit": "resonance",
            "_plant.lcl.exponential": "Column change_map",
            "_plant.observation": "block_units natural_units phase_rows",
            "control": "NeedsSettings",
            "_envs.scenario": "Scenario",
            "_config.consistency": "fits_lcl",
            "_policies.registry": "policy_name",
            "_policies.supervisor": "Supervisor",
            "_evaluation.metrics": "BAND START_UP",
            "_datasets.store": "METADATA_KEY dataset_folder",
            "_cli": "options",
        },
    )
