"""Our own PPO's terms. Its critic gives the logarithm of the discounted mean cost, which spans decades."""

import torch
from torch import nn

_CLIP, _LAMBDA = 0.2, 0.8
# In units of what a step does to v_c. Beyond the first an error counts only by its logarithm.
_LINEAR_ERROR, _TYPICAL_ERROR = 20.0, 0.4
_CRITIC_WIDTH = 64


def new_critic(inputs: int) -> nn.Sequential:
    width = _CRITIC_WIDTH
    return nn.Sequential(
        nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1)
    )


@torch.no_grad()
def estimate(
    logarithms: torch.Tensor, costs: torch.Tensor, gamma: float
) -> tuple[torch.Tensor, torch.Tensor]:
    """The advantages and the critic's targets, from its outputs (steps + 1, ...) and costs (steps, ...)."""
    costs = torch.where(costs < _LINEAR_ERROR, costs, _LINEAR_ERROR * (1 + torch.log(costs / _LINEAR_ERROR)))
    values = _TYPICAL_ERROR * logarithms.clamp(-3, 6).exp()
    surprises = (1 - gamma) * costs + gamma * values[1:] - values[:-1]
    for step in range(len(costs) - 2, -1, -1):
        surprises[step] += gamma * _LAMBDA * surprises[step + 1]
    # Relative to its state's value, so that start-ups and faults do not drown steady operation.
    relative, weights = surprises / values[:-1], (values[:-1] / _TYPICAL_ERROR).clamp(max=6) ** 0.5
    advantages = (-weights * relative / relative.abs().median().clamp(min=1e-6) / 1.5).clamp(-8, 8)
    return advantages, (surprises + values[:-1]).clamp(min=0)


def critic_loss(logarithms: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
    """The deviance of a gamma distribution, which is least at the mean."""
    return (
        logarithms + (targets / _TYPICAL_ERROR * torch.exp(-logarithms.clamp(min=-3))).clamp(max=30)
    ).mean()


def actor_gain(
    log_shares: torch.Tensor,
    chosen: torch.Tensor,
    before: torch.Tensor,
    advantages: torch.Tensor,
    bonus: float,
) -> torch.Tensor:
    """The first two have the choices on their first axis. `before` is the chosen ones' earlier log share."""
    ratio = (log_shares.gather(0, chosen)[0] - before).exp()
    gain = torch.minimum(ratio * advantages, ratio.clamp(1 - _CLIP, 1 + _CLIP) * advantages).mean()
    return gain - bonus * (log_shares.exp() * log_shares).sum(0).mean()
