"""The current guard, around any policy."""

import warnings
from typing import Any

import numpy as np

from inverter_agents._features.formulas import MEASUREMENTS
from inverter_agents._features.view import gate_of_mode, mode_of_gate
from inverter_agents._policies.guard_cautions import guard_cautions
from inverter_agents._programs.decision import measurements
from inverter_agents._programs.guard import guard, guard_memory, require_guardable
from inverter_agents._programs.runner import Runner
from inverter_agents._programs.symbols import Program, clip, flat
from inverter_gym import gate_signals
from inverter_gym._internal import Supervisor, checks
from inverter_gym.control import Measurements, Nominal


def guard_limit(nominal: Nominal, given: float | None) -> float:
    if given is None and nominal.current_limit is None:
        raise ValueError("a guard needs a current_limit, of its own or of the environment")
    return checks.positive("current_limit", nominal.current_limit if given is None else given)


def guard_shares(counts: np.ndarray) -> np.ndarray:
    """`counts` (n, 3) holds the guard's acts, the decisions, and nothing."""
    return counts[:, 0].astype(float) / counts[:, 1]


def in_si_units(measured: Measurements) -> np.ndarray:
    return measured.blocks[..., :MEASUREMENTS] * measured.units[:MEASUREMENTS].astype(np.float32)


class CurrentGuard(Supervisor):
    """Predicts i1 over the delay, and overrides an action that would take it past the limit.

    It reads the environment's own observation. Wrappers given to `evaluate` go between it and its policy.

    Args:
        env: the environment, for its nominal configuration.
        policy: what `make_policy` takes, a Stable-Baselines3 model, or any object with `predict`.
        current_limit: in A; by default the environment's.
        allow_pickle: as for `make_policy`.
        anticipate: leave room at all times for a short circuit that no sample has shown yet.
    """

    memory_dtype = np.float32
    # `require_guardable` says what it cannot run, and why.
    tracks, leg_levels = ("voltage", "current"), (2, 3)
    needed_sensors = ()  # its formula allows for a missing i2 or u_dc

    def __init__(
        self,
        env: Any,
        policy: Any = "mpc",
        current_limit: float | None = None,
        allow_pickle: bool = False,
        anticipate: bool = False,
    ) -> None:
        super().__init__(env, policy, allow_pickle)
        self._anticipate = checks.flag("anticipate", anticipate)
        require_guardable(self.nominal, anticipate)
        limit = guard_limit(self.nominal, current_limit)
        self.options = {
            "policy": self._name,
            "current_limit": limit,
            "policy_options": getattr(self.supervised, "options", {}),
        } | ({"anticipate": True} if anticipate else {})
        for caution in self._cautions_on(self.nominal):
            warnings.warn(caution, stacklevel=2)
        self.memory_shape = (3, guard_memory(self.nominal, anticipate) + 1)

        program = Program()
        measured = measurements(program, self.nominal)
        memory = program.input("memory", 3, self.memory_shape[1] - 1)
        duty, asked = self.action_type == "duty", flat(program.input("asked", 3, 1))
        asked = [clip(each, -1.0, 1.0) if duty else gate_of_mode(each) for each in asked]
        safe, guarded, memory = guard(self.nominal, limit, measured, memory, asked, anticipate)
        actions = safe if duty else list(map(mode_of_gate, safe))
        self._runner = Runner(program.finish(actions=actions, memory=flat(memory), guarded=[guarded]))

    def _cautions_on(self, here: Nominal) -> list[str]:
        return guard_cautions(here, self.options["current_limit"], self._anticipate)

    @property
    def _sensors_read(self) -> tuple[str, ...]:
        return ("i2", "u_dc")

    @property
    def needs_state(self) -> bool:
        return self.memory_shape[1] > 1

    def initial_state(self, seeds: Any) -> tuple[Any, Any] | None:
        inner = self._policy.initial_state(seeds) if hasattr(self._policy, "initial_state") else None
        return None if inner is None else (None, inner)

    def guard_share(self, state: Any) -> np.ndarray:
        """For each inverter, the share of its decisions that the guard has changed."""
        return guard_shares(state[0][0][..., -1])

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        own, inner = (None, None) if state is None else state
        measured, memory = self.prepare(observation, own, episode_start)
        asked, inner = self._policy.predict(
            np.array(observation), state=inner, episode_start=episode_start, deterministic=deterministic
        )
        if self.action_type == "switches":
            gate_signals(asked)  # refuses what is no switch action
        elif np.size(asked) != 3 * len(memory) or not np.isfinite(asked).all():
            raise ValueError(f"{self._name} must give three finite duties for each inverter, got {asked!r}")
        actions, following = self._guard(measured, memory, np.reshape(asked, (-1, 3)))
        return actions.reshape(np.shape(asked)), ((following,), inner)

    def decide(self, measured: Measurements, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        raise TypeError("a guard needs its policy's state too, so call predict")

    def _guard(
        self, measured: Measurements, memory: np.ndarray, asked: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        result = self._runner(in_si_units(measured), memory[..., :-1], asked.astype(np.float32))
        counts = memory[..., -1] + result["guarded"] * [1, 0, 0] + [0, 1, 0]
        following = np.dstack([result["memory"].reshape(memory[..., :-1].shape), counts]).astype(np.float32)
        return result["actions"].astype(np.float32 if self.action_type == "duty" else np.int64), following
