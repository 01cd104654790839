"""`bc` and `dagger` for duties: the recurrent network of `train gradient` learns to give an expert's."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from inverter_agents._training import faults
from inverter_agents._training.duties import Circuit, Circuits, Reading
from inverter_agents._training.learner import Learner
from inverter_agents._training.lessons import Arrays, Lessons
from inverter_agents._training.recipes import BC, DUTY_MEMORY, DAgger
from inverter_agents._training.recurrent import WINDOW, RecurrentProblem
from inverter_agents._training.soap import Soap, rate_share
from inverter_gym import make_policy
from inverter_gym._internal import layout, require_memory

# Of a duty. Beyond it an error counts by its size, so that rare large ones do not drown the rest.
_KNEE = 0.02
_LARGEST_GRADIENT = 1.0
_STEP_BYTES = 600  # for one inverter's step, in the lessons and while they are made
_STEPS_KEPT = 1_000_000  # by DAgger: the newest


class _Cloning(Learner):
    def __init__(self, problem: RecurrentProblem, recipe: BC | DAgger) -> None:
        self._network, self._recipe = problem.recurrent(DUTY_MEMORY), recipe
        super().__init__(self._network, Soap(self._network.parameters()))
        self._circuits = Circuits([Circuit(problem.scenario.settings.nominal, self._network.blueprint)])

    def _recordings(self, observations: np.ndarray, labels: np.ndarray, counted: np.ndarray) -> Arrays:
        """One for each episode, from arrays (episodes, steps, ...). `counted` is 0 after an episode's end."""
        episodes, steps = counted.shape
        instants = np.tile(np.arange(steps), (1, episodes))
        reading = self._circuits.read(torch.from_numpy(observations).view(1, episodes * steps, -1), instants)
        read = {
            name: values.numpy().reshape(episodes, steps, 3, -1) for name, values in reading._asdict().items()
        }
        return read | {"labels": labels, "counted": counted, "traits": np.ones((episodes, 1), np.float32)}

    def _study(self, lessons: Lessons, round_index: int) -> float:
        recipe, three_wire, total = self._recipe, self._network.blueprint.three_wire, 0.0
        for update in range(round_index * recipe.updates, (round_index + 1) * recipe.updates):
            heads, window = lessons.next_window(max(recipe.batch_size // WINDOW, 1))
            reading = Reading(*(window[name] for name in Reading._fields))
            errors = reading.duties(heads, three_wire)[:, :, 0] - window["labels"]
            if three_wire:  # they feel no mean of the phases
                errors = errors - errors.mean(-1, keepdim=True)
            errors = errors * window["counted"][..., None]
            loss = functional.smooth_l1_loss(errors, torch.zeros_like(errors), beta=_KNEE)
            rate = recipe.learning_rate * rate_share(update, recipe.rounds * recipe.updates)
            total += self.descend(loss, rate)
        return total / recipe.updates

    def adjust_gradients(self) -> None:
        nn.utils.clip_grad_norm_(self._network.parameters(), _LARGEST_GRADIENT)


class DutyCloning(_Cloning):
    def __init__(self, problem: RecurrentProblem, recipe: BC) -> None:
        super().__init__(problem, recipe)
        self._data: Arrays = {}
        self._lessons = Lessons(self._network, self._data)
        self._lessons.add(self._recordings(*_read_episodes(problem, recipe)))
        self.arrays |= {name: self._data[name] for name in ("memory", "cursor")}  # the rest is the dataset's

    def learn(self, round_index: int) -> float:
        self._data |= self.arrays  # which may have come from a checkpoint
        return self._study(self._lessons, round_index)


def _read_episodes(problem: RecurrentProblem, recipe: BC) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The observations, the labels, and whether a step counts. Short episodes are padded."""
    assert problem.dataset is not None
    key, episodes, steps = "expert_action" if recipe.labels == "expert" else "actions", [], 0
    for episode in problem.dataset.episodes():
        if key not in episode:
            raise ValueError("the dataset has no expert labels; clone the actions with --labels taken")
        episodes.append([episode[name][: recipe.max_transitions - steps] for name in ("observations", key)])
        if (steps := steps + len(episode[key])) >= recipe.max_transitions:
            break
    shape = len(episodes), max(WINDOW, *(len(labels) for _, labels in episodes))
    require_memory(_STEP_BYTES * shape[0] * shape[1], "the dataset's steps")
    observations = np.zeros((*shape, layout.OBSERVATION), np.float32)
    labels, counted = np.zeros((*shape, 3), np.float32), np.zeros(shape, np.float32)
    for index, (seen, given) in enumerate(episodes):
        own = index, slice(len(seen))
        observations[own], labels[own], counted[own] = seen, given, 1
    if not np.isfinite(observations).all():
        raise ValueError("the dataset holds observations that are not finite")
    if not (np.abs(labels) <= 1).all():
        raise ValueError("the dataset holds duties outside -1 to 1")
    return observations, labels, counted


class DutyAggregation(_Cloning):
    """It practises as `train gradient` does, so that the expert shows it faults too."""

    def __init__(self, problem: RecurrentProblem, recipe: DAgger) -> None:
        super().__init__(problem, recipe)
        self._problem, self._dagger = problem, recipe
        turn = faults.turn_steps(problem.scenario.settings.nominal)
        self._steps = max(min(turn, problem.scenario.steps), WINDOW)
        held = recipe.episodes * self._steps + _STEPS_KEPT
        require_memory(_STEP_BYTES * held, "DAgger's labelled states")
        practice = faults.practice_scenario(problem.scenario, self._steps)
        self._env = replace(practice, steps=self._steps).make(recipe.episodes)
        self._expert: Any = make_policy("mpc-pwm" if recipe.expert == "teacher" else recipe.expert, self._env)
        self._lessons = Lessons(self._network, self.arrays)

    def learn(self, round_index: int) -> float:
        observations, labels = (
            np.stack(each, axis=1) for each in zip(*self._collect(round_index), strict=True)
        )
        recordings = self._recordings(observations, labels, np.ones(labels.shape[:2], np.float32))
        self._lessons.add(recordings, max(_STEPS_KEPT // self._steps, self._dagger.episodes))
        return self._study(self._lessons, round_index)

    def _collect(self, round_index: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each step's observations and labels."""
        seed = self._problem.episode_seed(round_index)
        student, generator = self._problem.policy(self._network), np.random.default_rng(seed)
        (observations, _), expert_state, student_state = self._env.reset(seed=seed), None, None
        for _ in range(self._steps):
            labels, expert_state = self._expert.predict(observations.copy(), expert_state, deterministic=True)
            yield observations.copy(), np.asarray(labels, np.float32)
            duties, student_state = student.predict(observations, student_state)
            duties = duties if round_index else labels  # an untrained student reaches nothing worth a label
            explore = generator.random(duties.shape) < self._dagger.random_share
            at_random = generator.uniform(-1, 1, duties.shape)
            observations, *_ = self._env.step(np.where(explore, at_random, duties))
