"""A duty policy for all ordinary products, by gradient descent through the simulator.

It is `gradient.py` with several drawn circuits in each update. A round draws its own, so that a checkpoint
need not hold them.
"""

from typing import Any

import numpy as np
import torch

from inverter_agents._features import traits
from inverter_agents._training.duties import Charges, Circuit, Circuits
from inverter_agents._training.gradient import cuts
from inverter_agents._training.learner import Learner
from inverter_agents._training.pool import Pool
from inverter_agents._training.products import draw_product
from inverter_agents._training.recipes import DUTY_POOL, UniversalPwm
from inverter_agents._training.recurrent import WINDOW, Recurrent, RecurrentProblem, Weights
from inverter_agents._training.soap import Soap, rate_share
from inverter_gym._internal import Scenario, Tape, only_plant

# How well it does on a new product depends most on how many it has met, so each runs only briefly.
_WINDOWS = (12, 60)  # the fewest and the most
_SAFE_SHARE = 0.88  # of the limit. It leaves more room than a policy that knows its own circuit needs
_ERROR_KNEE = 0.15  # a few times the ripple, so that a product whose error is small still counts
_TRAIT_DECAY = 0.06  # times the learning rate
_AVERAGING, _LEAST_LOSS = 0.2, 0.01  # of a product's usual loss. The least is about that of the ripple alone


class _TapedProduct:
    """Some inverters of one circuit, and where they have got to."""

    def __init__(self, scenario: Scenario, network: Recurrent, count: int, seed: int) -> None:
        env, nominal = scenario.make(count), scenario.settings.nominal
        self.observations = torch.from_numpy(env.reset(seed=seed)[0])
        self.memory, self.step = torch.zeros(3 * count, network.memory), 0
        self.tape, self.circuit = Tape(only_plant(env)), Circuit(nominal, network.blueprint)
        self.traits = torch.from_numpy(traits.traits(traits.SPANS["duty"], nominal))
        self._mean_loss = 0.0

    def usual_loss(self, latest: float) -> float:
        """A loss counts relative to this, or the products that are hard to control would drown the rest."""
        self._mean_loss += (latest - self._mean_loss) * max(WINDOW / self.step, _AVERAGING)
        return self._mean_loss + _LEAST_LOSS


class _Step(torch.autograd.Function):
    """From all products' duties to their observations, i1, squared errors and peaks of |i1|.

    A tape must be wound back in order. It is, as each step's duties come from the last one's observations.
    """

    @staticmethod
    def forward(context: Any, duties: torch.Tensor, tapes: list[Tape]) -> tuple[torch.Tensor, ...]:
        context.tapes = tapes
        results = [tape.step(own) for tape, own in zip(tapes, duties.double().numpy(), strict=True)]
        return tuple(torch.from_numpy(np.array(each, np.float32)) for each in zip(*results, strict=True))

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor, None]:
        given = (each.double().contiguous().numpy() for each in gradients[:-1])  # the peaks take none
        by_duties = [tape.pull_back(*own) for tape, *own in zip(context.tapes, *given, strict=True)]
        return torch.from_numpy(np.array(by_duties, np.float32)), None


class DutiesAcrossProducts(Learner):
    def __init__(self, problem: RecurrentProblem, recipe: UniversalPwm) -> None:
        self._problem, self._recipe, self._network = problem, recipe, problem.recurrent(recipe.memory)
        super().__init__(self._network, Soap(self._network.parameters()), {"usual_gradient": np.array(1.0)})
        self._charges = Charges(recipe.current_weight, _SAFE_SHARE, _ERROR_KNEE)

    def learn(self, round_index: int) -> float:
        recipe, like = self._recipe, self._problem.scenario.settings.nominal
        generator = np.random.default_rng(self._problem.episode_seed(round_index))

        def new_product(windows: int) -> _TapedProduct:
            scenario = draw_product(generator, like, windows * WINDOW + 1)
            return _TapedProduct(
                scenario, self._network, recipe.num_envs, int(generator.integers(2**32, 2**62))
            )

        pool, total = Pool(generator, new_product, DUTY_POOL, _WINDOWS), 0.0
        for update in range(round_index * recipe.updates, (round_index + 1) * recipe.updates):
            products = pool.take(recipe.circuits)
            weights = self._network.weights(torch.stack([each.traits for each in products]))
            losses = self._run_window(products, weights)
            rate = recipe.learning_rate * rate_share(update, recipe.rounds * recipe.updates)
            usual = [
                product.usual_loss(loss) for product, loss in zip(products, losses.tolist(), strict=True)
            ]
            self.descend(self._with_cut_gradients(losses / torch.tensor(usual), weights), rate)
            self._network.shrink_traits(_TRAIT_DECAY * rate)
            total += losses.mean().item()
        return total / recipe.updates

    def _run_window(self, products: list[_TapedProduct], weights: Weights) -> torch.Tensor:
        """Each product's loss."""
        circuits, tapes = Circuits([each.circuit for each in products]), [each.tape for each in products]
        observations = torch.stack([each.observations for each in products])
        memory, first = torch.stack([each.memory for each in products]), [[each.step] for each in products]
        steps, squares, currents, peaks = np.repeat(first, self._recipe.num_envs, axis=1), [], [], []
        for offset in range(WINDOW):
            reading = circuits.read(observations, steps + offset)
            heads, memory = weights.step(reading.inputs, reading.sides, memory)
            duties = reading.duties(heads, self._network.blueprint.three_wire)
            observations, current, square, peak = _Step.apply(duties, tapes)
            squares.append(square)
            currents.append(current)
            peaks.append(peak.detach().numpy())
        for product, seen, kept in zip(products, observations.detach(), memory.detach(), strict=True):
            product.observations, product.memory, product.step = seen, kept, product.step + WINDOW
        window = torch.stack(squares), torch.stack(currents), np.array(peaks)
        return circuits.losses(*window, self._charges)

    def _with_cut_gradients(self, losses: torch.Tensor, weights: Weights) -> torch.Tensor:
        """It stands in for the mean loss, whose gradient it has, but with each product's cut by itself."""
        arrays = [*weights.matrices, *weights.biases, weights.shortcut]
        gradients = torch.autograd.grad(losses.sum(), arrays)
        sizes = torch.cat([each.flatten(1) for each in gradients], 1).norm(dim=1)
        shares = torch.from_numpy(cuts(self.arrays, sizes.numpy()))[:, None, None] / len(losses)
        pairs = zip(arrays, gradients, strict=True)
        return torch.stack([(array * (gradient * shares)).sum() for array, gradient in pairs]).sum()
