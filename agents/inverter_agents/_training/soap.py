"""SOAP (Vyas et al., 2024): Adam, in the eigenvectors of each weight matrix's gradient covariances.

A controller's inputs are strongly correlated, which slows Adam, and its matrices are small enough for this.
"""

from collections.abc import Iterable
from typing import Any

import torch

_MOMENTUM, _MEMORY = 0.9, 0.99  # of the gradient's mean, and of its second moments
_TURN_EVERY = 10  # steps between updates of the eigenvectors


class Soap(torch.optim.Optimizer):
    def __init__(self, parameters: Iterable[torch.Tensor]) -> None:
        super().__init__(parameters, {"lr": 0.0})

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        for parameter in group["params"]:
            direction = _direction(self.state[parameter], parameter.grad.reshape(len(parameter), -1))
            parameter.sub_(direction.view_as(parameter), alpha=group["lr"])


def _direction(state: dict[str, Any], gradient: torch.Tensor) -> torch.Tensor:
    covariances = {"rows": gradient @ gradient.T, "columns": gradient.T @ gradient}
    if not state:
        state |= {name: torch.zeros_like(each) for name, each in covariances.items()}
        state |= {
            "step": torch.zeros(()),
            "mean": torch.zeros_like(gradient),
            "square": torch.zeros_like(gradient),
        }
    steps = int(state["step"].add_(1))
    for name, each in covariances.items():
        state[name].lerp_(each, 1 - _MEMORY)
        if steps % _TURN_EVERY == 1:
            # Contiguous, as they come back from a checkpoint, so that a resumed run rounds alike.
            state[f"{name}_basis"] = torch.linalg.eigh(state[name].double()).eigenvectors.float().contiguous()

    left, right = state["rows_basis"], state["columns_basis"]
    state["mean"].lerp_(gradient, 1 - _MOMENTUM)
    state["square"].lerp_((left.T @ gradient @ right).square(), 1 - _MEMORY)
    mean, square = (
        left.T @ state["mean"] @ right / (1 - _MOMENTUM**steps),
        state["square"] / (1 - _MEMORY**steps),
    )
    return left @ (mean / (square.sqrt() + 1e-8)) @ right.T
