"""A policy behind the observation and action wrappers that it was trained with."""

import pkgutil
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from inverter_gym._envs import spaces
from inverter_gym._envs.carrier import carrier_entries
from inverter_gym._envs.scenario import Scenario
from inverter_gym._plant import layout
from inverter_gym._plant.observation import block_units, observation_names
from inverter_gym._plant.plant import truth_info
from inverter_gym._support import checks

Wrapper = Callable[[gymnasium.Env], gymnasium.Env]


def parse_wrappers(wrappers: Any) -> list[Wrapper]:
    """From one or a list of callables, or of texts such as "module:Name:key=value,key=value"."""
    parsed = []
    for wrapper in wrappers if checks.is_list(wrappers) else [] if wrappers is None else [wrappers]:
        if isinstance(wrapper, str):
            module, name, options, *_ = *wrapper.split(":", 2), "", ""
            try:
                wrapper = partial(pkgutil.resolve_name(f"{module}:{name}"), **checks.assignments(options))
            except (ImportError, AttributeError, TypeError) as error:
                raise ValueError(f"cannot import the wrapper {wrapper!r} as module:Name: {error}") from None
        if not callable(wrapper):
            raise ValueError(f"a wrapper is a callable from environment to environment, got {wrapper!r}")
        parsed.append(wrapper)
    return parsed


class _NoInfo(dict[str, Any]):
    """Says so when a wrapper looks for the truth and makes do without."""

    def __init__(self, truth_keys: set[str]) -> None:
        super().__init__()
        self._truth_keys = truth_keys

    def __contains__(self, key: object) -> bool:
        found = super().__contains__(key)
        if not found and key in self._truth_keys:
            warnings.warn(f"a wrapper looked for {key!r}, but policies are given no info", stacklevel=2)
        return found

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401


@contextmanager
def _without_info() -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise ValueError(f"a wrapper asked for {error}, but policies are given no info") from error


class _StandIn(gymnasium.Env):
    """Shows wrappers one episode of a batch. Its `info` is empty, so that no truth reaches a policy."""

    def __init__(self, scenario: Scenario) -> None:
        self.settings, self.spec = scenario.settings, scenario.spec
        self.observation_names = observation_names(self.settings.block_names)
        self._truth_keys = {*truth_info(np.zeros(layout.TRUTH), self.settings), "cost"}
        self.observation_units = np.tile(block_units(self.settings), 3)
        self.observation_space = spaces.observation_space()
        self.action_space = spaces.action_space(self.settings.action)
        self.seen: Any = None
        self.reward, self.steps = 0.0, 0
        self.received: list[Any] = []

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        return self.seen, _NoInfo(self._truth_keys)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self.received.append(action)
        self.steps += 1
        return self.seen, self.reward, False, False, _NoInfo(self._truth_keys)

    def _carrier_entries(self) -> np.ndarray:
        return carrier_entries(self.settings, np.array([self.steps]))


class Stack:
    """One episode's wrappers. A step comes in two halves, as the whole batch moves between them."""

    def __init__(self, scenario: Scenario, wrappers: Sequence[Wrapper]) -> None:
        self._base, self._steps = _StandIn(scenario), scenario.steps
        self.env: gymnasium.Env = self._base
        for wrapper in wrappers:
            try:
                self.env = wrapper(self.env)
            except (AssertionError, AttributeError, TypeError, ValueError) as error:
                raise ValueError(f"{wrapper!r} cannot wrap the single environment: {error}") from None
            if not isinstance(self.env, gymnasium.Env):
                raise ValueError(f"{wrapper!r} must return a single environment, got {self.env!r}")
        self.names: list[str] = []
        self._converters: list[tuple[Any, Callable[[Any], Any]]] = []
        layer = self.env
        while isinstance(layer, gymnasium.Wrapper):
            self.names.insert(0, type(layer).__name__)
            if isinstance(layer, gymnasium.ActionWrapper):
                self._converters.append((layer, layer.action))
            if isinstance(layer, gymnasium.wrappers.NormalizeObservation) and layer.update_running_mean:
                raise ValueError(
                    "NormalizeObservation would start from empty statistics; in a function of your own, "
                    "give it the trained obs_rms and set update_running_mean = False"
                )
            layer = layer.env

    @property
    def keeps_spaces(self) -> bool:
        return all(
            getattr(self.env, name) == getattr(self._base, name)
            for name in ("observation_space", "action_space")
        )

    def begin(self, observation: np.ndarray, seed: int) -> Any:
        self._base.seen = observation.copy()
        with _without_info():
            return self.env.reset(seed=seed)[0]

    def act(self, action: Any) -> Any:
        """The environment's own action."""
        self._chosen = action
        for layer, convert in self._converters:
            action = convert(action)
            # `observe` passes through the layer again, which must not draw or remember twice.
            layer.action = lambda _, converted=action: converted
        self._applied = action
        return action

    def observe(self, observation: np.ndarray, reward: float) -> Any:
        self._base.seen, self._base.reward, self._base.received = observation.copy(), reward, []
        with _without_info():
            seen, _, terminated, truncated, _ = self.env.step(self._chosen)
        as_expected = len(self._base.received) == 1 and np.array_equal(self._base.received[0], self._applied)
        if not as_expected or ((terminated or truncated) and self._base.steps < self._steps):
            raise ValueError(
                f"one of {', '.join(self.names)} repeats steps, ends episodes, or changes actions without "
                "being an ActionWrapper; only observation and action wrappers can be scored"
            )
        return seen


@dataclass
class _Running:
    seeds: Sequence[int]
    inner: Any
    stacks: list[Stack]
    actions: Any = None  # their batched space
    rewards: Any = None  # of the last step


class WrappedPolicy:
    """Takes and gives what the bare environment does, for one batch of whole episodes at a time."""

    def __init__(self, policy: Any, scenario: Scenario, wrappers: Sequence[Wrapper]) -> None:
        self._policy, self._scenario, self._wrappers = policy, scenario, wrappers
        self.options = getattr(policy, "options", {})

    def initial_state(self, seeds: Sequence[int]) -> _Running:
        inner = self._policy.initial_state(seeds) if hasattr(self._policy, "initial_state") else None
        return _Running(seeds, inner, [])

    def _take_rewards(self, state: _Running, rewards: np.ndarray) -> None:
        """Those of the step before the next `predict`. Only the wrappers see them."""
        state.rewards = rewards.tolist()

    def predict(
        self,
        observation: np.ndarray,
        state: Any = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, _Running]:
        count, starting = len(observation), not state.stacks
        if starting:
            state.stacks = [Stack(self._scenario, self._wrappers) for _ in range(count)]
            seen = list(map(Stack.begin, state.stacks, observation, state.seeds))
        else:
            seen = list(map(Stack.observe, state.stacks, observation, state.rewards))
        env = state.stacks[0].env
        empty: Any = create_empty_array(env.observation_space, count)
        actions, state.inner = self._policy.predict(
            concatenate(env.observation_space, seen, empty),
            state=state.inner,
            episode_start=np.full(count, starting and state.inner is None),
            deterministic=deterministic,
        )
        if starting:
            state.actions = batch_space(env.action_space, count)
        each = iterate(state.actions, actions)
        return np.array([stack.act(action) for stack, action in zip(state.stacks, each, strict=True)]), state
