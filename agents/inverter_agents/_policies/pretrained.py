"""The policies that ship in the wheel. Each file's metadata holds the command that made it."""

from functools import partial
from pathlib import Path
from typing import Any

from inverter_agents._policies.base import NetworkPolicy
from inverter_agents._policies.learned import load_policy
from inverter_gym import control
from inverter_gym._internal import require_carrier

_WEIGHTS = Path(__file__).parent.parent / "weights"


def _shipped(name: str, description: str) -> Any:
    factory = partial(load_policy, _WEIGHTS / f"{name}.npz")
    factory.__doc__ = description
    return factory


imitation = _shipped("imitation", "A small network that imitates an MPC on the paper's plant.")
ppo = _shipped("ppo", "A small network from PPO on the paper's plant.")
imitation_realistic = _shipped("imitation-realistic", "A large network that imitates an MPC on Realistic.")
ppo_realistic = _shipped("ppo-realistic", "A large network from PPO on Realistic.")
universal = _shipped("universal", "A small network for any load and four-wire circuit.")
universal_three_wire = _shipped(
    "universal-three-wire", "A small network for any load and three-wire circuit."
)


def universal_pwm(
    env: Any,
    carrier_frequency: float | None = None,
    guard: bool | None = None,
    current_limit: float | None = None,
) -> NetworkPolicy:
    """A small recurrent network that gives duties, for ordinary products of either wiring."""
    require_carrier(env, carrier_frequency)
    return load_policy(
        _WEIGHTS / f"universal-pwm-{control.nominal(env).wiring}.npz", env, guard, current_limit
    )


def universal_2(env: Any, guard: bool | None = None, current_limit: float | None = None) -> NetworkPolicy:
    """A small recurrent network that sets the switches, for ordinary products of either wiring."""
    return load_policy(_WEIGHTS / f"universal-2-{control.nominal(env).wiring}.npz", env, guard, current_limit)


def imitation_grid(env: Any, guard: bool | None = None, current_limit: float | None = None) -> NetworkPolicy:
    """A small network that tracks a current into the grid, within the switching budget."""
    nominal = control.nominal(env)
    if nominal.levels == 3:
        scenario = "three-level"
    else:  # only the first has learned to work along a limit, in sags
        scenario = "ride-through" if current_limit or nominal.current_limit else "following"
    return load_policy(_WEIGHTS / f"imitation-grid-{scenario}.npz", env, guard, current_limit)
