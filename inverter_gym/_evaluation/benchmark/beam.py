"""One step of the oracle's beam, compiled: thinning the candidates, and branching the survivors.

A group is what the actions move as one: an independent phase, or all three.
"""

import numpy as np

from inverter_gym._support.jit import inline, kernel
from inverter_gym._support.records import record_type

RULES = record_type("volt_step ampere_step", "width")


@inline
def _cell(offset: float) -> int:
    """Cells are finest around the best candidate, where differences matter most."""
    return int(np.floor(np.copysign(np.sqrt(abs(offset)), offset) + 0.5))


@kernel("the oracle")
def thin(
    all_rules: np.ndarray,
    phases: np.ndarray,
    kinds: np.ndarray,
    costs: np.ndarray,
    margins: np.ndarray,
    fineness: np.ndarray,
    table: np.ndarray,
    ranks: np.ndarray,
) -> None:
    """`ranks` (groups, n) gets the cost of each cell's best candidate, else inf.

    Keeping one for each cell of a grid over the state saves those that pay now for a gain to come. Those of
    different `kinds` never share a cell, and none survives that is more than its group's margin behind.
    `fineness` adapts so that about as many cells are filled as may survive. `table` is scratch.
    """
    rules, size, mask = all_rules[0], 3 // len(costs), len(table) - 1
    for group in range(len(costs)):
        cost, first, best = costs[group], group * size, 0
        for n in range(len(cost)):
            best = n if cost[n] < cost[best] else best
        ceiling, filled = cost[best] + margins[group], 0
        per_ampere, per_volt = fineness[group] / rules.ampere_step, fineness[group] / rules.volt_step
        for at in range(len(table)):
            table[at, 1] = -1
        for n in range(len(cost)):
            ranks[group, n] = np.inf
            if not cost[n] <= ceiling:
                continue
            key = kinds[group, n] << 32
            for k in range(first, first + max(size - 1, 1)):
                own, centre = phases[n, k], phases[best, k]
                for offset in (
                    (own.i1 - centre.i1) * per_ampere,
                    (own.v_c - centre.v_c) * per_volt,
                    (own.i2 - centre.i2) * per_ampere,
                ):
                    key = (key + _cell(offset)) * 6364136223846793005
            at = (key >> 40) & mask
            while table[at, 1] >= 0 and table[at, 0] != key:
                at = (at + 1) & mask
            holder = table[at, 1]
            if holder < 0 or cost[n] < cost[holder]:
                if holder >= 0:
                    ranks[group, holder] = np.inf
                table[at, 0], table[at, 1], ranks[group, n], filled = key, n, cost[n], filled + (holder < 0)
        fineness[group] = min(max(fineness[group] * (0.9 if filled > 1.1 * rules.width else 1.05), 0.05), 1e3)


@kernel("the oracle")
def branch(
    survivors: np.ndarray, ranks: np.ndarray, costs: np.ndarray, parents: np.ndarray, choices: np.ndarray
) -> None:
    """Give each survivor one candidate for each choice: its own place, and those of the others.

    `survivors` is (groups, width); the rest are (groups, n). The last two are outputs.
    """
    count = costs.shape[1] // survivors.shape[1]
    for group in range(len(costs)):
        for n in range(costs.shape[1]):
            parents[group, n] = -1
        for n in survivors[group]:
            parents[group, n], choices[group, n] = n, 0
            costs[group, n] = ranks[group, n]
        free = 0
        for n in survivors[group]:
            for choice in range(1, count):
                while parents[group, free] >= 0:
                    free += 1
                parents[group, free], choices[group, free], costs[group, free] = n, choice, costs[group, n]


@kernel("the oracle")
def inherit(parents: np.ndarray, words: np.ndarray) -> None:
    """Copy each parent's state to its candidates. `words` is (n, groups, words)."""
    for n in range(len(words)):
        for group in range(words.shape[1]):
            if parents[group, n] != n:
                source, target = words[parents[group, n], group], words[n, group]
                for at in range(len(target)):
                    target[at] = source[at]
