"""SOAP (Vyas et al., 2024): Adam, in the eigenvectors of the gradient's covariance along each axis.

A controller's inputs are strongly correlated, which slows Adam, and its matrices are small enough for this.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import torch

_MOMENTUM, _MEMORY = 0.9, 0.99  # of the gradient's mean, and of its second moments
_TURN_EVERY = 10  # steps between updates of the eigenvectors
_WARM_UP = 50  # steps in which the learning rate rises
_DECAY_SHARE = 0.7  # of the steps, in which it falls to zero at the end


def rate_share(step: int, steps: int) -> float:
    """Of the highest learning rate, at this step of so many."""
    return min((step + 1) / _WARM_UP, 1) * min((1 - step / steps) / _DECAY_SHARE, 1)


class Soap(torch.optim.Optimizer):
    def __init__(self, *groups: Iterable[torch.Tensor]) -> None:
        """Each group of parameters has a learning rate of its own."""
        super().__init__([{"params": group} for group in groups], {"lr": 0.0})

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.grad is not None:
                    direction = _direction(self.state[parameter], parameter.grad.squeeze())
                    parameter.sub_(direction.view_as(parameter), alpha=group["lr"])


def _direction(state: dict[str, Any], gradient: torch.Tensor) -> torch.Tensor:
    if not state:
        state |= {f"covariance_{axis}": torch.zeros(size, size) for axis, size in enumerate(gradient.shape)}
        state |= {name: torch.zeros(gradient.shape) for name in ("mean", "square")} | {
            "step": torch.zeros(())
        }
    steps = int(state["step"].add_(1))
    for axis, size in enumerate(gradient.shape):
        rows, covariance = gradient.movedim(axis, 0).reshape(size, -1), state[f"covariance_{axis}"]
        covariance.addmm_(rows, rows.T, beta=_MEMORY, alpha=1 - _MEMORY)
        if steps % _TURN_EVERY == 1:
            # Contiguous, as they come back from a checkpoint, so that a resumed run rounds alike.
            state[f"basis_{axis}"] = torch.linalg.eigh(covariance.double()).eigenvectors.float().contiguous()

    bases = [state[f"basis_{axis}"] for axis in range(gradient.ndim)]
    state["mean"].lerp_(gradient, 1 - _MOMENTUM)
    state["square"].lerp_(_turned(gradient, bases).square(), 1 - _MEMORY)
    mean = _turned(state["mean"], bases) / (1 - _MOMENTUM**steps)
    square = state["square"] / (1 - _MEMORY**steps)
    return _turned(mean / (square.sqrt() + 1e-8), [basis.T for basis in bases])


def _turned(values: torch.Tensor, bases: Sequence[torch.Tensor]) -> torch.Tensor:
    """Each product takes the first axis and puts it last, so that in the end they are in order again."""
    shape = values.shape
    for basis in bases:
        values = values.reshape(len(basis), -1).T @ basis
    return values.reshape(shape)
