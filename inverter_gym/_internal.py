"""All that the baselines and agents may use beyond the public names. It is no promise to anyone else."""

from typing import TYPE_CHECKING

from inverter_gym._support import lazy

if TYPE_CHECKING:
    from inverter_gym._cli import options
    from inverter_gym._config.consistency import fits_lcl
    from inverter_gym._config.loads import listed_loads
    from inverter_gym._config.settings import LEAST_INDUCTANCE, MAX_DELAY_STEPS
    from inverter_gym._datasets.store import METADATA_KEY, dataset_folder
    from inverter_gym._envs.scenario import Scenario
    from inverter_gym._envs.vector import only_plant
    from inverter_gym._evaluation.metrics import BAND, START_UP
    from inverter_gym._plant import layout
    from inverter_gym._plant.gradients.tape import Tape
    from inverter_gym._plant.lcl.circuit import resonance
    from inverter_gym._plant.lcl.exponential import Column, change_map
    from inverter_gym._plant.observation import block_units, natural_units, observation_names, phase_rows
    from inverter_gym._policies.registry import policy_name
    from inverter_gym._policies.supervisor import Supervisor
    from inverter_gym._stand_ins import StandIns
    from inverter_gym._support import checks, user_code
    from inverter_gym._support.blocks import CHUNK, Block, Piece, handle, padded
    from inverter_gym._support.figures import figure_paths, new_figure, render, symmetric_log
    from inverter_gym._support.files import atomic_write, check_writable, write_together
    from inverter_gym._support.jit import helper, inline, kernel, portable
    from inverter_gym._support.lanes import (
        LANES,
        lane,
        load,
        loader,
        maximum,
        minimum,
        pack,
        pointer,
        store,
        total,
        where,
    )
    from inverter_gym._support.lazy import lazy_exports, require_extra
    from inverter_gym._support.memory import require_memory
    from inverter_gym._support.plain import as_json
    from inverter_gym._support.records import Record, record, record_type
    from inverter_gym.control import NeedsSettings, require_carrier, stand_ins_for
else:
    __getattr__, __dir__ = lazy.lazy_exports(__name__)
