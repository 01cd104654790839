"""A duty policy's network in torch. `_programs/duties.py` is the same, compiled."""

from itertools import pairwise

import numpy as np
import torch
from torch import nn

from inverter_agents._features import duty_inputs
from inverter_agents._features.duty_inputs import Blueprint
from inverter_agents._features.formulas import MEASUREMENTS
from inverter_agents._features.view import Measured
from inverter_gym._internal import block_units, layout
from inverter_gym.control import Nominal

_QUIET_START = 0.1  # of the usual size of the last weights, so that it begins near the reference's own duty
_ECHOES = 4  # so many memories begin as the last step's first signals


class Recurrent(nn.Module):
    """ReLU `layers` with a linear `shortcut` beside them, from one phase's inputs to its outputs."""

    def __init__(self, nominal: Nominal, hidden: list[int], memory: int) -> None:
        super().__init__()
        self.blueprint = blueprint = Blueprint.of(nominal)
        self._carrier, self._units = duty_inputs.carrier_ratio(nominal), block_units(nominal)
        inputs, outputs = blueprint.signal_count + duty_inputs.CONTEXT + memory, blueprint.heads + memory
        self.layers = nn.ModuleList(nn.Linear(*pair) for pair in pairwise([inputs, *hidden, outputs]))
        self.shortcut = nn.Parameter(torch.zeros(outputs, inputs))
        with torch.no_grad():
            *_, weight, bias = self.layers.parameters()
            weight.mul_(_QUIET_START)
            bias.zero_()
            self.shortcut[blueprint.heads :].uniform_(-1, 1).mul_(_QUIET_START / inputs**0.5)
            echoes = self.shortcut[blueprint.heads :][:_ECHOES]
            echoes.copy_(torch.eye(*echoes.shape))

        # Each row of the identity is an observation with one entry, so the formulas give their own matrices.
        blocks = np.eye(layout.OBSERVATION).reshape(-1, 3, layout.BLOCK) * self._units
        measured = [Measured(*blocks[:, k, :MEASUREMENTS].T) for k in range(3)]
        self._to_signals = _tensor(np.concatenate(duty_inputs.signals(blueprint, measured)).T)
        self._to_holding = _tensor(np.array(duty_inputs.holding_duties(blueprint, measured)).T)

    def forward(
        self, observations: torch.Tensor, memory: torch.Tensor, steps: np.ndarray
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Duties (n, 3) and the next memory (3n, values), at these steps (n,) of the episodes."""
        blueprint, phases = self.blueprint, len(memory)
        side, feedforward, gain, context = self._given(observations.detach().numpy(), steps)
        signals = (observations @ self._to_signals).view(phases, -1)
        inputs = values = torch.cat([signals, context, memory], 1) * side
        *hidden, last = self.layers
        for layer in hidden:
            values = layer(values).relu()
        outputs = torch.addmm(last(values), inputs, self.shortcut.T)
        *heads, kept = outputs.split([*[1] * blueprint.heads, memory.shape[1]], 1)

        duties = feedforward + heads[0]
        if blueprint.current_limit:
            holding = (observations @ self._to_holding).view(phases, 1) * side
            low, high = (holding.add(shift, alpha=duty_inputs.BOUND_GAIN) for shift in heads[1:])
            duties = duties.maximum(low - blueprint.bound_width).minimum(high + blueprint.bound_width)
        duties = (duties * gain).view(-1, 3)
        if blueprint.three_wire:  # centred, they reach 15% further
            duties = duties - 0.5 * (duties.amax(1, keepdim=True) + duties.amin(1, keepdim=True))
        return duties.clamp(-1, 1), kept.clamp(-duty_inputs.MEMORY_BOUND, duty_inputs.MEMORY_BOUND) * side

    def _given(self, observations: np.ndarray, steps: np.ndarray) -> list[torch.Tensor]:
        """What needs no gradient, for each phase: v_ref's sign and duty, the output's gain, the context."""
        blocks, per_rail = observations.reshape(-1, layout.BLOCK), self._units / self.blueprint.u_dc
        reference, link = blocks[:, layout.V_REF] * per_rail[layout.V_REF], np.ones(len(blocks))
        if "u_dc" in self.blueprint.sensors:
            link = np.maximum(blocks[:, layout.U_DC] * per_rail[layout.U_DC], duty_inputs.LEAST_LINK)
        side, period = np.where(reference > 0, 1.0, -1.0), self._carrier.denominator
        position = (steps * self._carrier.numerator % period / period).repeat(3)
        columns = _tensor(
            np.array([side, abs(reference), side / link, *duty_inputs.context(position, link, side)]).T
        )
        return list(columns.split([1, 1, 1, duty_inputs.CONTEXT], 1))


def _tensor(values: np.ndarray) -> torch.Tensor:
    return torch.from_numpy(np.ascontiguousarray(values, np.float32))
