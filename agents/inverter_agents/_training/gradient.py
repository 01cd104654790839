"""Training a duty policy by gradient descent through the simulator.

Each update looks back through one short window, and the inverters run on from there into the next.
"""

import math
import warnings

import numpy as np
import torch
from torch import nn

from inverter_agents._training import faults
from inverter_agents._training.duties import Charges, Circuit, Circuits
from inverter_agents._training.learner import Learner
from inverter_agents._training.recipes import Gradient
from inverter_agents._training.recurrent import WINDOW, RecurrentProblem
from inverter_agents._training.soap import Soap, rate_share
from inverter_gym import InverterVectorEnv
from inverter_gym._internal import only_plant
from inverter_gym.control import Nominal
from inverter_gym.differentiable import DifferentiableEnv

_GOING_ON = 0.3  # of the learning rate, with a policy to start from: the whole would shake it apart
# A diode that only just conducts can make one gradient huge. It is cut to so many times the usual size.
_MOST_GRADIENT, _AVERAGING = 2.0, 0.05
_LEAST_USUAL = 1e-3  # while dead times swallow every pulse there is no gradient, and the cut must not close
_USUAL_WINDOWS = WINDOW, 256  # the least and the most, in control periods
_ROUND_TRIPS = 5  # in a usual window, each from a measurement until its duty has acted


class ThroughSimulator(Learner):
    """The inverters run on from round to round, so `arrays` holds their state too."""

    def __init__(self, problem: RecurrentProblem, recipe: Gradient) -> None:
        settings, count = problem.scenario.settings, recipe.num_envs
        self._network = network = problem.recurrent(recipe.memory)
        super().__init__(network, Soap(network.parameters()))
        self._circuits = Circuits([Circuit(settings.nominal, network.blueprint)])
        self._rate = recipe.learning_rate * (1.0 if problem.start is None else _GOING_ON)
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
            "memory": np.zeros((1, 3 * count, network.memory), np.float32),
            "ends": self._lengths * np.arange(count, 0, -1) / count,  # the first episodes end one by one
            "usual_gradient": np.array(1.0),
        }

    def learn(self, round_index: int) -> float:
        recipe, total = self._recipe, 0.0
        observations, memory = self._take_up(), torch.from_numpy(self.arrays["memory"])
        for update in range(round_index * recipe.updates, (round_index + 1) * recipe.updates):
            loss, observations, memory = self._run_window(observations, memory)
            total += self.descend(loss, self._rate * rate_share(update, recipe.rounds * recipe.updates))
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
        weights, squares, currents, peaks = self._network.weights(), [], [], []
        for _ in range(self._window):
            reading = self._circuits.read(observations[None], self._plant.units["step"][None])
            heads, memory = weights.step(reading.inputs, reading.sides, memory)
            (duties,) = reading.duties(heads, self._network.blueprint.three_wire)
            observations, _, _, _, info = self._env.step(duties)
            squares.append(info["squared_error"])
            currents.append(info["i1"])
            peaks.append(self._plant.phases["peak_current"].astype(np.float32))
        window = torch.stack(squares)[:, None], torch.stack(currents)[:, None], np.array(peaks)[:, None]
        return (
            self._circuits.losses(*window, Charges(self._recipe.current_weight))[0],
            observations,
            memory,
        )

    def _restart_ended(self, observations: torch.Tensor, memory: torch.Tensor) -> tuple[torch.Tensor, ...]:
        ended = self._plant.units["step"] >= self.arrays["ends"]
        if ended.any():
            observations = self._env.reset(options={"reset_mask": ended})[0].float()
            memory = memory * torch.from_numpy(~ended.repeat(3))[:, None]
            self.arrays["ends"][ended] = self._lengths[ended]
        return observations, memory

    def adjust_gradients(self) -> None:
        gradients = [each.grad for each in self._network.parameters() if each.grad is not None]
        (share,) = cuts(self.arrays, nn.utils.get_total_norm(gradients).numpy()[None])
        for gradient in gradients:
            gradient.mul_(float(share))


def cuts(arrays: dict[str, np.ndarray], sizes: np.ndarray) -> np.ndarray:
    """The share to keep of each gradient of these sizes. It brings arrays["usual_gradient"] up to date."""
    if not np.isfinite(sizes).all():
        raise ValueError("training diverged; lower the learning rate")
    usual = float(arrays["usual_gradient"])
    most = _MOST_GRADIENT * usual
    usual += _AVERAGING * (float(np.minimum(sizes, most).mean()) - usual)
    arrays["usual_gradient"] = np.array(max(usual, _LEAST_USUAL))
    return most / np.maximum(sizes, most)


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
