"""A teacher that reads the simulator's true state. It is for training only, and is no baseline."""

import numpy as np

from inverter_baselines import CompensatedMPC
from inverter_gym import InverterVectorEnv


class Teacher(CompensatedMPC):
    """The compensated MPC with the truth in place of its estimates, minimising the absolute error."""

    def __init__(self, env: InverterVectorEnv) -> None:
        super().__init__(env, horizon=11)
        self._search_params["absolute"] = True
        self._plant, self._has_bridge = env._batch.cohorts[0][0], env.settings.load.capacitance > 0

    def _revise(self, beliefs: np.ndarray) -> None:
        phases = self._plant.phases
        networks = np.broadcast_to(self._plant.state[2], phases.shape)
        for name in ("i1", "i2", "v_c"):
            beliefs[name] = phases[name].ravel()
        for name in ("l2", "inv_l1", "inv_c"):
            beliefs[name] = networks[name].ravel()
        if not self._has_bridge:  # behind a bridge, the estimated resistance is the better model
            beliefs["r_load"] = np.minimum(networks["r_load"].ravel(), 1e6)
