"""What surrounds a duty policy's network, in torch: its inputs, its duties, and the loss on their effect."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from inverter_agents._features import plain_inputs
from inverter_agents._features.formulas import MEASUREMENTS
from inverter_agents._features.plain_inputs import Blueprint
from inverter_agents._features.view import Measured
from inverter_gym._internal import block_units, layout
from inverter_gym.control import Nominal

_CURRENT_KNEE = 0.2  # in the blueprint's amperes. Beyond it an excess counts by its size
_UNBOUNDED = 1e6  # duties or amperes, where there is no limit


class Charges(NamedTuple):
    """The terms of the loss.

    Attributes:
        current_weight: the cost of a current near the limit, against that of an error.
        safe_share: of the limit, from which the peak of i1 is charged for.
        error_knee: in the blueprint's volts. Beyond it an error counts by its logarithm.
    """

    current_weight: float
    safe_share: float = 0.92
    error_knee: float = 0.3


class Reading(NamedTuple):
    """Each is (..., rows, values). The last four are turned over, as the network's outputs are.

    Attributes:
        sides: the sign of v_ref.
        gain: from a turned duty on the nominal link to the real one.
        feedforward: the reference's own duty.
        low, high: the duty's bounds, before the network moves them.
    """

    inputs: torch.Tensor
    sides: torch.Tensor
    gain: torch.Tensor
    feedforward: torch.Tensor
    low: torch.Tensor
    high: torch.Tensor

    def duties(self, heads: torch.Tensor, three_wire: bool) -> torch.Tensor:
        """Shape (..., inverters, 3)."""
        correction, *shifts = heads.split(1, -1)
        duties = self.feedforward + correction
        if shifts:
            low = self.low.add(shifts[0], alpha=plain_inputs.BOUND_GAIN)
            duties = duties.maximum(low).minimum(self.high.add(shifts[1], alpha=plain_inputs.BOUND_GAIN))
        duties = (duties * self.gain).view(*heads.shape[:-2], -1, 3)
        if three_wire:  # centred, they reach 15% further
            duties = duties - 0.5 * (duties.amax(-1, keepdim=True) + duties.amin(-1, keepdim=True))
        return duties.clamp(-1, 1)


class Circuit:
    """One circuit's constants, for a network with the inputs of `network`. Those that it lacks read zero."""

    def __init__(self, nominal: Nominal, network: Blueprint) -> None:
        self.blueprint = blueprint = Blueprint.of(nominal, network.sensors)
        self.carrier = plain_inputs.carrier_ratio(nominal).as_integer_ratio()
        # Each row of the identity is an observation with one entry, so the formulas give their own matrices.
        blocks = np.eye(layout.OBSERVATION).reshape(-1, 3, layout.BLOCK) * block_units(nominal)
        measured = [Measured(*blocks[:, k, :MEASUREMENTS].T) for k in range(3)]
        own, nothing = plain_inputs.signals(blueprint, measured), np.zeros((3, layout.OBSERVATION))
        columns = [own.get(name, nothing) for name in network.signal_names]
        self.to_signals = _matrix([*columns, plain_inputs.holding_duties(blueprint, measured)])
        link = [each.u_dc / blueprint.u_dc for each in measured]
        self.to_given = _matrix([own["reference"], link if "u_dc" in blueprint.sensors else nothing])


def _matrix(columns: Sequence[Sequence[np.ndarray] | np.ndarray]) -> np.ndarray:
    """From (column, phase, entry) to (entry, phase and column)."""
    return np.array(columns, np.float32).transpose(2, 1, 0).reshape(layout.OBSERVATION, -1)


class Circuits:
    """Several side by side, with as many inverters each."""

    def __init__(self, circuits: Sequence[Circuit]) -> None:
        def column(values: Sequence[float]) -> torch.Tensor:
            return _tensor(np.array(values))[:, None, None]

        blueprints = [each.blueprint for each in circuits]
        self._to_signals = _tensor(np.array([each.to_signals for each in circuits]))
        self._to_given = np.array([each.to_given for each in circuits])
        self._rise, self._period = np.array([each.carrier for each in circuits]).T[..., None]
        self._has_link = np.array([["u_dc" in each.sensors] for each in blueprints])
        self._width = column([each.bound_width or _UNBOUNDED for each in blueprints])
        self._limit = column([each.current_limit or _UNBOUNDED for each in blueprints])
        self._volts, self._amperes = (
            column([b.volts for b in blueprints]),
            column([b.amperes for b in blueprints]),
        )
        self._any = blueprints[0]

    def read(self, observations: torch.Tensor, steps: np.ndarray) -> Reading:
        """From observations (circuits, n, 36), at these steps (circuits, n) of their episodes."""
        shape = (len(observations), 3 * observations.shape[1], -1)
        # No duty changes these, so they need no gradient.
        reference, link = np.moveaxis((observations.detach().numpy() @ self._to_given).reshape(shape), 2, 0)
        link = np.where(self._has_link, np.maximum(link, plain_inputs.LEAST_LINK), 1.0)
        side = np.where(reference > 0, 1.0, -1.0)
        position = (steps * self._rise % self._period / self._period).repeat(3, axis=1)
        context = plain_inputs.context(self._any, position, link, side).values()
        given = _tensor(np.stack([side, side / link, abs(reference), *context], axis=2))
        sides, gain, feedforward, seen = given.split([1, 1, 1, len(context)], 2)

        linear = torch.bmm(observations, self._to_signals).view(shape)
        signals, holding = linear.split([linear.shape[2] - 1, 1], 2)
        holding = holding * sides
        inputs = torch.cat([signals, seen], 2)
        return Reading(inputs, sides, gain, feedforward, holding - self._width, holding + self._width)

    def losses(
        self, squares: torch.Tensor, currents: torch.Tensor, peaks: np.ndarray, charges: Charges
    ) -> torch.Tensor:
        """Each circuit's, from a window's squared errors, i1 and peaks of |i1|: (steps, circuits, n, 3).

        Beyond the knee the error counts by its logarithm, so that faults, in which nothing can track, do not
        drown the rest. That is taken of the window's mean: of each step's, it would pay to ring in a fault.
        """
        knee = charges.error_knee
        errors = 0.5 * knee * (squares.mean(0) / (knee * self._volts) ** 2).log1p()
        # The peak between the instants is taken to move as the current at them does.
        peak = _tensor(peaks) + (currents.abs() - currents.abs().detach())
        excess = (peak - charges.safe_share * self._limit).relu() / self._amperes
        softened = (excess.square() + _CURRENT_KNEE**2).sqrt() - _CURRENT_KNEE
        return (errors + charges.current_weight * softened.mean(0)).mean((1, 2))


def _tensor(values: np.ndarray) -> torch.Tensor:
    return torch.from_numpy(np.ascontiguousarray(values, np.float32))
