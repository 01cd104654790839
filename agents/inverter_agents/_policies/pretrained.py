"""The policies that ship in the wheel. Each file's metadata holds the command that made it."""

from functools import partial
from pathlib import Path

from inverter_agents._policies.learned import load_policy

_FOLDER = Path(__file__).parent.parent / "weights"

imitation = partial(load_policy, _FOLDER / "imitation.npz")
ppo = partial(load_policy, _FOLDER / "ppo.npz")
imitation_realistic = partial(load_policy, _FOLDER / "imitation-realistic.npz")
ppo_realistic = partial(load_policy, _FOLDER / "ppo-realistic.npz")
universal = partial(load_policy, _FOLDER / "universal.npz")
universal_three_wire = partial(load_policy, _FOLDER / "universal-three-wire.npz")
