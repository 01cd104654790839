"""What every circuit's `step` kernel is asked to do, and the commands that it is given.

That kernel takes three tuples of arrays: the tables, the state, and the outputs that it writes, which are
observations (n, 36), rewards (n,) and truths (n, TRUTH or 0). Then come the task and the commands (n, 3),
which are gates or duties. It returns how many episodes ended.
"""

import numpy as np

from inverter_gym._support.jit import kernel

Arrays = tuple[np.ndarray, ...]

# The last two only observe; ADOPT first takes up a state that has been written to the phases.
STEP, STEP_OR_RESTART, RESTART_ENDED, OBSERVE, ADOPT = range(5)


@kernel("the simulator")
def gates_from_modes(modes: np.ndarray, gates: np.ndarray) -> bool:
    """Turn modes 0, 1, 2 into gates +1, -1, 0, both flat; False if any mode is something else."""
    valid = True
    for index in range(len(modes)):
        mode = modes[index]
        valid &= (mode >= 0) & (mode <= 2)
        gates[index] = (1.0 if mode == 0 else 0.0) - (1.0 if mode == 1 else 0.0)
    return valid
