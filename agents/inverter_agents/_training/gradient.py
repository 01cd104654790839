"""Training a duty policy by gradient descent through the simulator.

Each update looks back through one short window, and the inverters run on from there into the next.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import nn

from inverter_agents._policies.duty import DutyPolicy
from inverter_agents._policies.file import PolicyFile
from inverter_agents._training import faults
from inverter_agents._training.learner import Learner, Problem, layers_of
from inverter_agents._training.recipes import Gradient
from inverter_agents._training.recurrent import Recurrent
from inverter_agents._training.soap import Soap
from inverter_gym import InverterVectorEnv
from inverter_gym._internal import only_plant
from inverter_gym.control import Nominal
from inverter_gym.differentiable import DifferentiableEnv

_ERROR_KNEE, _CURRENT_KNEE = 0.3, 0.2  # in the blueprint's volts and amperes; see `_loss`
_SAFE_SHARE = 0.92  # of the current limit, from which the peak of i1 is charged for
_WARM_UP = 50  # updates in which the learning rate rises
_DECAY_SHARE = 0.7  # of the updates, in which it falls to zero at the end
# A diode that only just conducts can make one gradient huge. It is cut to so many times the usual size.
_MOST_GRADIENT, _AVERAGING = 2.0, 0.05
_LEAST_USUAL = 1e-3  # while dead times swallow every pulse there is no gradient, and the cut must not close
_USUAL_WINDOWS = 16, 256  # the least and the most, in control periods
_ROUND_TRIPS = 5  # in a usual window, each from a measurement until its duty has acted


@dataclass(frozen=True)
class DutyProblem(Problem):
    def policy(self, network: Any, training: dict[str, Any] | None = None) -> DutyPolicy:
        shortcut, nominal = network.shortcut.detach().numpy().copy(), self.scenario.settings.nominal
        file = PolicyFile.for_duties(layers_of(network), shortcut, nominal, training or {})
        return DutyPolicy(self.scenario.make(1), file)


class ThroughSimulator(Learner):
    """The inverters run on from round to round, so `arrays` holds their state too."""

    def __init__(self, problem: Problem, recipe: Gradient) -> None:
        settings, count = problem.scenario.settings, recipe.num_envs
        self._network = network = Recurrent(settings.nominal, problem.hidden, recipe.memory)
        super().__init__(network, Soap(network.parameters()))
        self._window = _window(settings.nominal, recipe.window)
        self._recipe, all_steps = recipe, recipe.rounds * recipe.updates * self._window

        # Half of the inverters start up again and again, while the others see the scenario to its end.
        brief = faults.turn_steps(settings.nominal)
        self._lengths = np.where(np.arange(count) % 2, brief, max(brief, problem.scenario.steps))
        if problem.scenario.steps > all_steps:
            warnings.warn(
                f"training sees only the first {all_steps:,} of an episode's "
                f"{problem.scenario.steps:,} steps",
                stacklevel=2,
            )
        practice = faults.practice_scenario(problem.scenario, min(self._lengths.max(), all_steps))
        self._env = DifferentiableEnv(InverterVectorEnv(count, **practice.kwargs), self._window)
        self._env.reset(seed=problem.episode_seed(0))
        self._plant = only_plant(self._env.unwrapped)  # for the checkpoint, the steps and each phase's peak
        self.arrays |= {
            "plant": self._plant.memory,
            "memory": np.zeros((3 * count, recipe.memory), np.float32),
            "ends": self._lengths * np.arange(count, 0, -1) / count,  # the first episodes end one by one
            "usual_gradient": np.array(1.0),
        }

    def learn(self, round_index: int) -> float:
        recipe, total = self._recipe, 0.0
        observations, memory = self._take_up(), torch.from_numpy(self.arrays["memory"])
        for update in range(round_index * recipe.updates, (round_index + 1) * recipe.updates):
            loss, observations, memory = self._run_window(observations, memory)
            left = 1 - update / (recipe.rounds * recipe.updates)
            rate = recipe.learning_rate * min((update + 1) / _WARM_UP, 1) * min(left / _DECAY_SHARE, 1)
            total += self.descend(loss, rate)
            self._env.detach()
            observations, memory = self._restart_ended(observations.detach(), memory.detach())
        self.arrays |= {"plant": self._plant.memory, "memory": memory.numpy()}
        return total / recipe.updates

    def _take_up(self) -> torch.Tensor:
        """The observations, after putting back the inverters' state if it has come from a checkpoint."""
        if self.arrays["plant"].shape != self._plant.memory.shape:
            raise ValueError("the checkpoint is from another version of inverter-gym; delete it")
        self._plant.memory[:] = self.arrays["plant"]
        # Restoring the state as it now is makes the environment observe it.
        return self._env.set_state(self._env.get_state()).float()

    def _run_window(self, observations: torch.Tensor, memory: torch.Tensor) -> tuple[torch.Tensor, ...]:
        """Its loss, and the last observations and memory."""
        squares, currents, peaks = [], [], []
        for _ in range(self._window):
            duties, memory = self._network(observations, memory, self._plant.units["step"])
            observations, _, _, _, info = self._env.step(duties)
            squares.append(info["squared_error"])
            currents.append(info["i1"])
            peaks.append(self._plant.phases["peak_current"].astype(np.float32))
        return self._loss(torch.stack(squares), torch.stack(currents), np.array(peaks)), observations, memory

    def _loss(self, squares: torch.Tensor, currents: torch.Tensor, peaks: np.ndarray) -> torch.Tensor:
        """From a window's squared errors, i1 and peaks of |i1|, each of shape (steps, n, 3).

        Beyond the knee the error counts by its logarithm, so that faults, in which nothing can track, do not
        drown the rest. That is taken of the window's mean: of each step's, it would pay to ring in a fault.
        """
        blueprint = self._network.blueprint
        loss = 0.5 * _ERROR_KNEE * (squares.mean(0) / (_ERROR_KNEE * blueprint.volts) ** 2).log1p().mean()
        if not blueprint.current_limit:
            return loss
        # The peak between the instants is taken to move as the current at them does.
        peak = torch.from_numpy(peaks) + (currents.abs() - currents.abs().detach())
        excess = (peak - _SAFE_SHARE * blueprint.current_limit).relu() / blueprint.amperes
        softened = (excess.square() + _CURRENT_KNEE**2).sqrt() - _CURRENT_KNEE
        return loss + self._recipe.current_weight * softened.mean()

    def _restart_ended(self, observations: torch.Tensor, memory: torch.Tensor) -> tuple[torch.Tensor, ...]:
        ended = self._plant.units["step"] >= self.arrays["ends"]
        if ended.any():
            observations = self._env.reset(options={"reset_mask": ended})[0].float()
            memory = memory * torch.from_numpy(~ended.repeat(3))[:, None]
            self.arrays["ends"][ended] = self._lengths[ended]
        return observations, memory

    def adjust_gradients(self) -> None:
        usual = float(self.arrays["usual_gradient"])
        size = float(nn.utils.clip_grad_norm_(self._network.parameters(), _MOST_GRADIENT * usual))
        if not math.isfinite(size):
            raise ValueError("training diverged; lower the learning rate")
        usual += _AVERAGING * (min(size, _MOST_GRADIENT * usual) - usual)
        self.arrays["usual_gradient"] = np.array(max(usual, _LEAST_USUAL))


def _window(nominal: Nominal, given: int) -> int:
    """In control periods. It must show what a duty does, and a radian of the filter's ringing."""
    round_trip = math.ceil((nominal.delay + nominal.duty_hold) * nominal.control_rate - 1e-9)
    radian = math.ceil(math.sqrt(nominal.circuit.l1 * nominal.circuit.c) * nominal.control_rate)
    window = given or int(np.clip(max(_ROUND_TRIPS * round_trip, radian), *_USUAL_WINDOWS))
    if window < 2 * round_trip:
        raise ValueError(
            f"a duty takes {round_trip} periods to act here, so a window of {window} shows too little of "
            f"what it does; give a window of at least {2 * round_trip}"
        )
    return window
