"""Recorded episodes that a recurrent network learns from, window by window."""

import numpy as np
import torch

from inverter_agents._training.recurrent import WINDOW, Recurrent

Arrays = dict[str, np.ndarray]
_OF_THE_WHOLE = ("traits", "memory", "cursor")  # the other arrays have an axis of steps


class Lessons:
    """A recording is a few inverters of one circuit, side by side.

    Each keeps its place and the network's memory there, so that it is read in order, as if it were running.
    They live in a learner's `arrays`, for its checkpoints.
    """

    def __init__(self, network: Recurrent, arrays: Arrays) -> None:
        self._network, self._arrays = network, arrays

    def add(self, recordings: Arrays, most: int | None = None) -> None:
        """Keep the newest `most`.

        `recordings` has "traits" (recordings, slices), the network's "inputs" and "sides" (recordings, steps,
        rows, values), and any other arrays that begin with those two axes.
        """
        count, steps, rows, _ = recordings["inputs"].shape
        new = recordings | {
            "memory": np.zeros((count, rows, self._network.memory), np.float32),
            "cursor": WINDOW * torch.randint(steps // WINDOW, (count,)).numpy(),
        }
        for name, values in new.items():
            joined = np.concatenate([self._arrays[name], values]) if name in self._arrays else values
            self._arrays[name] = joined[-most:] if most else joined

    def next_window(self, count: int) -> tuple[torch.Tensor, dict[str, torch.Tensor]]:
        """The network's heads and the arrays of up to `count` recordings, all as (steps, recordings, ...)."""
        arrays = self._arrays
        chosen = torch.randperm(len(arrays["cursor"]))[:count].numpy()
        steps = arrays["cursor"][chosen] + np.arange(WINDOW)[:, None]
        window = {
            name: torch.from_numpy(arrays[name][chosen, steps])
            for name in arrays
            if name not in _OF_THE_WHOLE
        }
        weights = self._network.weights(torch.from_numpy(arrays["traits"][chosen]))
        memory = torch.from_numpy(arrays["memory"][chosen])
        heads, memory = weights.unroll(window["inputs"], window["sides"], memory)

        goes_on = steps[-1] + WINDOW < arrays["inputs"].shape[1]
        arrays["cursor"][chosen] = (steps[-1] + 1) * goes_on
        arrays["memory"][chosen] = memory.detach().numpy() * goes_on[:, None, None]
        return heads, window
