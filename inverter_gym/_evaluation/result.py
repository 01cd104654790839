"""What an evaluation keeps of one policy."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class PolicyResult:
    action: str
    options: Any
    episodes: dict[str, np.ndarray]  # each metric's value in each episode
    waveforms: dict[str, np.ndarray] = field(default_factory=dict)  # of the first episode, (instants, 3)
