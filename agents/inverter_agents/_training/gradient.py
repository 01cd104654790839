"""Training a duty policy by gradient descent through the simulator, over short windows that carry their state on."""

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
from inverter_gym.differentiable import DifferentiableEnv

# The loss is in the blueprint's volts and amperes. It is quadratic up to a knee and then linear, so that
# load steps and faults, which no policy can track, do not drown the rest.
_ERROR_KNEE, _CURRENT_KNEE = 0.3, 0.2
_SAFE_SHARE = 0.95  # of the current limit, from which the peak of i1 is charged for
_WARM_UP, _DECAY_SHARE = (
    50,
    0.7,
)  # updates in which the rate rises, and the last share of all, in which it falls
# A diode that only just conducts can make one gradient huge. It is cut to so many times the usual size.
_MOST_GRADIENT, _USUAL_MEMORY = 2.0, 0.95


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
        self._recipe, all_steps = recipe, recipe.rounds * recipe.updates * recipe.window

        # Half of the inverters start up again and again, while the others see the scenario to its end.
        brief = math.ceil(faults.CYCLES * settings.control_rate / settings.reference.frequency)
        self._lengths = np.where(np.arange(count) % 2, brief, max(brief, problem.scenario.steps))
        if problem.scenario.steps > all_steps:
            warnings.warn(
                f"training sees only the first {all_steps:,} of an episode's {problem.scenario.steps:,} steps",
                stacklevel=2,
            )
        practice = faults.practice_scenario(problem.scenario, min(self._lengths.max(), all_steps))
        self._env = DifferentiableEnv(InverterVectorEnv(count, **practice.kwargs), recipe.window)
        self._env.reset(seed=problem.episode_seed(0))
        self._plant = only_plant(self._env.unwrapped)
        self.arrays |= {
            "plant": self._plant.memory,
            "memory": np.zeros((3 * count, recipe.memory), np.float32),
            "ends": self._lengths * np.arange(count, 0, -1) / count,  # the first episodes end one by one
            "usual_gradient": np.array(np.inf),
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
        return torch.from_numpy(self._env.set_state(self._env.get_state()))

    def _run_window(self, observations: torch.Tensor, memory: torch.Tensor) -> tuple[torch.Tensor, ...]:
        """Its loss, and the last observations and memory."""
        squares, currents, peaks = [], [], []
        for _ in range(self._recipe.window):
            duties, memory = self._network(observations, memory, self._plant.units["step"])
            observations, _, _, _, info = self._env.step(duties)
            squares.append(info["squared_error"])
            currents.append(info["i1"])
            peaks.append(self._plant.phases["peak_current"].astype(np.float32))
        blueprint = self._network.blueprint
        loss = _softened(torch.stack(squares) / blueprint.volts**2, _ERROR_KNEE)
        if blueprint.current_limit:
            # The peak between the instants moves as the current at them does.
            sampled = torch.stack(currents).abs()
            peak = torch.from_numpy(np.array(peaks)) + (sampled - sampled.detach())
            excess = (peak - _SAFE_SHARE * blueprint.current_limit).relu() / blueprint.amperes
            loss = loss + self._recipe.current_weight * _softened(excess.square(), _CURRENT_KNEE)
        return loss, observations, memory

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
        if usual < math.inf:
            size = _USUAL_MEMORY * usual + (1 - _USUAL_MEMORY) * min(size, _MOST_GRADIENT * usual)
        self.arrays["usual_gradient"] = np.array(size or math.inf)


def _softened(squares: torch.Tensor, knee: float) -> torch.Tensor:
    return ((squares + knee**2).sqrt() - knee).mean()
