"""A recurrent switching policy for all ordinary products: DAgger from `mpc-anyload`, then PPO.

It is `universal.py` without features: the network must learn from plain inputs what to remember. The expert
has every sensor, and the student only its product's.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from inverter_agents._features import traits
from inverter_agents._features.plain_inputs import score_sources
from inverter_agents._policies import scaling
from inverter_agents._programs.network import Layer
from inverter_agents._programs.recurrent import recurring
from inverter_agents._training import advantages, regrets
from inverter_agents._training.bc import regret_loss
from inverter_agents._training.fleet import Arrays, Fleet
from inverter_agents._training.learner import Learner
from inverter_agents._training.lessons import Lessons
from inverter_agents._training.pool import Pool
from inverter_agents._training.products import draw_product
from inverter_agents._training.recipes import Universal2
from inverter_agents._training.recurrent import WINDOW, Recurrent, RecurrentProblem
from inverter_agents._training.soap import Soap, rate_share
from inverter_gym._internal import Scenario

_LABELLED, _ROUNDS_KEPT = 2, 5  # inverters of each product that the expert labels; rounds of those labels
_THREE_WIRE_HORIZON = 3  # of the expert: as good as its usual 4 here, and far quicker
_TRAIT_DECAY = 0.3  # times the learning rate
_RECORDINGS = 80  # in a gradient step of imitation
_POOL = 64  # products that take turns in PPO
_FLEETS, _INVERTERS = 12, 24  # in a rollout of PPO, and in each of those
_ROLLOUT, _ROLLOUTS = 2 * WINDOW, (8, 60)  # its steps; the fewest and the most for which a product runs
_EPOCHS, _CRITIC_RATE = 2, 8e-3
_CRITIC_ALONE = 0.1  # of PPO's rollouts, in which the cloned policy waits for the critic to catch up with it


class _DrivenProduct(Fleet):
    """Its recordings have the network's whole set of inputs, with zeros for those that it lacks."""

    def __init__(self, scenario: Scenario, network: Recurrent, count: int, seed: int) -> None:
        self._nominal = nominal = scenario.settings.nominal
        self.traits = traits.traits(traits.SPANS["switches"], nominal)
        blueprint, layers, shortcut = scaling.fitted(*network.arrays(), self.traits, nominal)
        program = recurring(blueprint, shortcut, nominal, nominal.current_limit, exploring=True)
        sensors = scenario.kwargs.get("sensors", {}) | {"missing": []}
        super().__init__(scenario.changed(sensors=sensors), program, count, seed)
        self.runner.set_layers(layers, shortcut)
        self._widening = scaling.input_moves(blueprint, network.blueprint, network.memory)
        self._memory_size = network.memory

    def take_weights(self, layers: list[Layer], shortcut: np.ndarray) -> None:
        self.runner.set_layers(*scaling.fitted(layers, shortcut, self.traits, self._nominal)[1:])

    def recording(self, decided: Arrays) -> Arrays:
        """The "inputs", "sides" and "memory" (steps, rows, values), from the program's outputs."""
        sides = decided["sides"].reshape(len(decided["sides"]), -1, 1)
        seen = decided["inputs"].reshape(*sides.shape[:2], -1) @ self._widening * sides
        inputs, memory = np.split(seen, [-self._memory_size], axis=2)
        return {"inputs": inputs, "sides": sides, "memory": memory}


class SwitchesAcrossProducts(Learner):
    def __init__(self, problem: RecurrentProblem, recipe: Universal2) -> None:
        self._problem, self._recipe, self._actor = problem, recipe, problem.recurrent(recipe.memory)
        self._three_wire = problem.scenario.settings.three_wire
        slices, _, inputs = self._actor.shortcut.shape
        self._critic = advantages.new_critic(inputs + slices)  # it sees the traits as they are
        modules = nn.ModuleList([self._actor, self._critic])
        super().__init__(modules, Soap(self._actor.parameters(), self._critic.parameters()))
        self._lessons = Lessons(self._actor, self.arrays)

    @property
    def network(self) -> nn.Module:
        return self._actor

    def learn(self, round_index: int) -> float:
        generator = np.random.default_rng(self._problem.episode_seed(round_index))
        if round_index < self._recipe.imitating:
            return self._imitate(generator, round_index)
        return self._reinforce(generator, round_index - self._recipe.imitating)

    def _new_product(self, generator: np.random.Generator, count: int, steps: int) -> _DrivenProduct:
        scenario = draw_product(generator, self._problem.scenario.settings.nominal, steps + 1)
        return _DrivenProduct(scenario, self._actor, count, int(generator.integers(2**32, 2**62)))

    def _log_shares(self, heads: torch.Tensor, sides: torch.Tensor) -> torch.Tensor:
        """From (steps, circuits, rows, values) to (choices, steps, circuits, groups of all inverters)."""
        by_phase, is_upright = heads.unflatten(2, (-1, 3)), sides.unflatten(2, (-1, 3)) > 0
        upright, turned = torch.from_numpy(score_sources(self._three_wire)).unbind(1)
        scores = by_phase.gather(-1, torch.where(is_upright, upright, turned))
        scores = scores.sum(3) if self._three_wire else scores.flatten(2, 3)
        return functional.log_softmax(scores.movedim(-1, 0).contiguous(), dim=0)

    def _imitate(self, generator: np.random.Generator, round_index: int) -> float:
        recipe, total = self._recipe, 0.0
        recordings = [self._label(generator, round_index == 0) for _ in range(recipe.circuits)]
        self._lessons.add(_stacked(recordings), _ROUNDS_KEPT * recipe.circuits)
        for update in range(round_index * recipe.updates, (round_index + 1) * recipe.updates):
            rate = recipe.learning_rate * rate_share(update, recipe.imitating * recipe.updates)
            total += self.descend(self._imitation_loss(_RECORDINGS), rate)
            self._actor.shrink_traits(_TRAIT_DECAY * rate)
        return total / recipe.updates

    def _imitation_loss(self, recordings: int) -> torch.Tensor:
        heads, window = self._lessons.next_window(recordings)
        return regret_loss(self._log_shares(heads, window["sides"]), window["regrets"].movedim(-1, 0))

    def _label(self, generator: np.random.Generator, expert_drives: bool) -> Arrays:
        steps, horizon = self._recipe.steps, _THREE_WIRE_HORIZON if self._three_wire else None
        product = self._new_product(generator, _LABELLED, steps)
        labelled = product.label(generator, steps, expert_drives, ("inputs", "sides"), horizon=horizon)
        recording, choices = product.recording(labelled), labelled["costs"].shape[-1]
        lost = regrets.from_costs(labelled["costs"].reshape(-1, choices), np.arange(choices)[None])
        del recording["memory"]  # it was an earlier student's
        return recording | {"regrets": lost.reshape(steps, -1, choices), "traits": product.traits}

    def _reinforce(self, generator: np.random.Generator, done: int) -> float:
        """`done` counts PPO's rounds."""
        recipe, losses = self._recipe, []

        def new_product(rollouts: int) -> _DrivenProduct:
            product = self._new_product(generator, _INVERTERS, rollouts * _ROLLOUT)
            product.decide(generator)
            return product

        pool = Pool(generator, new_product, _POOL, _ROLLOUTS)
        rollouts = (recipe.rounds - recipe.imitating) * recipe.rollouts
        for index in range(done * recipe.rollouts, (done + 1) * recipe.rollouts):
            products, weights = pool.take(_FLEETS), self._actor.arrays()
            for product in products:
                product.take_weights(*weights)
            batch = _stacked([self._roll_out(product, generator) for product in products])
            acts = index >= _CRITIC_ALONE * rollouts or not recipe.imitating
            losses.append(self._improve(batch, rate_share(index, rollouts), acts))
        return float(np.mean(losses))

    def _roll_out(self, product: _DrivenProduct, generator: np.random.Generator) -> Arrays:
        """One more decision than steps, which the next rollout begins with."""
        decided, costs = [product.decided], []
        for _ in range(_ROLLOUT):
            costs.append(product.step())
            decided.append(product.decide(generator))
        outputs = _stacked(decided, ("inputs", "sides", "choices"))
        chosen = outputs["choices"][:-1].reshape(_ROLLOUT, -1).astype(np.int64)
        own: Arrays = {"chosen": chosen, "costs": np.array(costs, np.float32), "traits": product.traits}
        return product.recording(outputs) | own

    def _improve(self, batch: Arrays, share: float, acts: bool) -> float:
        """PPO's update, on each window of a rollout in turn. `share` is that of the rate and of the bonus."""
        recipe, circuits = self._recipe, torch.from_numpy(batch.pop("traits"))
        steps = {
            name: torch.from_numpy(values).transpose(0, 1).contiguous() for name, values in batch.items()
        }
        inputs, sides, memory, chosen = (steps[name] for name in ("inputs", "sides", "memory", "chosen"))
        told = circuits[:, None].expand(*sides.shape[:3], -1)
        seen = torch.cat([inputs * sides, memory * sides, told], -1)
        with torch.no_grad():
            gains, targets = advantages.estimate(self._criticise(seen), steps["costs"], recipe.gamma)

        total, before = 0.0, {}
        self.optimiser.param_groups[1]["lr"] = _CRITIC_RATE * share
        windows = [slice(first, first + WINDOW) for first in range(0, _ROLLOUT, WINDOW)]

        def log_shares_in(window: slice) -> torch.Tensor:
            heads, _ = self._actor.weights(circuits).unroll(
                inputs[window], sides[window], memory[window.start]
            )
            return self._log_shares(heads, sides[window])

        with torch.no_grad():
            for window in windows:
                before[window.start] = log_shares_in(window).gather(0, chosen[None, window])[0]
        for epoch in range(_EPOCHS):
            for window in windows:
                # The critic sees each step once.
                own = slice(window.start + epoch, window.stop, _EPOCHS)
                loss = advantages.critic_loss(self._criticise(seen[own]), targets[own])
                total += loss.item()
                if acts:
                    played = chosen[None, window], before[window.start], gains[window]
                    loss = loss - advantages.actor_gain(
                        log_shares_in(window), *played, recipe.entropy * share
                    )
                if acts and self.arrays and recipe.imitation_weight:
                    loss = loss + recipe.imitation_weight * self._imitation_loss(_RECORDINGS // 2)
                self.descend(loss, recipe.ppo_rate * share)
        return total / (_EPOCHS * len(windows))

    def _criticise(self, seen: torch.Tensor) -> torch.Tensor:
        """For each group. On three wires it is the mean of the phases' opinions."""
        opinions = self._critic(seen)[..., 0]
        return opinions.unflatten(-1, (-1, 3)).mean(-1) if self._three_wire else opinions


def _stacked(parts: Sequence[Arrays], names: Sequence[str] = ()) -> Arrays:
    return {name: np.array([part[name] for part in parts]) for name in names or parts[0]}
