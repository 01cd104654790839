"""The circuit, as branches between nodes.

    midpoint ─[ leg: ±u_dc, r1, L1 ]─ filter ─[ feed: r2, L2, line ]─ terminal ─[ load ]─ load's star
                                        └─[ r_c, C ]─ capacitors' star

With four wires both stars are the link's midpoint. A six-pulse bridge ends at its own capacitor's midpoint.
On a grid the feed ends at the star, and holds the grid's inductance and EMF. In an L filter the capacitor is
open, and as one current then runs through all the inductors and resistors, the leg holds them all.

docs/solver.md shows how to add a branch.
"""

from dataclasses import dataclass, field
from itertools import count
from typing import Any

from inverter_gym._config.settings import Settings

_MIDPOINT = 0


@dataclass
class Branch:
    """Branches with the same `source` share one EMF: a capacitor's voltage, or a leg's."""

    start: int
    end: int
    phase: int
    inductive: bool
    source: Any = None
    weight: float = 1.0
    load: int = -1


@dataclass
class Netlist:
    """Of one part."""

    legs: list[Branch] = field(default_factory=list)
    bridges: list[Branch] = field(default_factory=list)
    capacitors: list[Branch] = field(default_factory=list)
    feeds: list[Branch] = field(default_factory=list)
    resistors: list[Branch] = field(default_factory=list)
    nodes: int = 0

    @property
    def branches(self) -> list[Branch]:
        return self.legs + self.bridges + self.capacitors + self.feeds + self.resistors


def draw_netlist(settings: Settings) -> Netlist:
    net, nodes = Netlist(), count(_MIDPOINT + 1)
    capacitor_star, load_star = (next(nodes), next(nodes)) if settings.three_wire else (_MIDPOINT, _MIDPOINT)
    six_pulse = {
        index: next(nodes) for index, load in enumerate(settings.loads) if load.bridge == "six-pulse"
    }
    circuit, on_grid = settings.circuit, settings.grid is not None
    is_coupled = settings.three_wire or six_pulse or on_grid or settings.levels == 3
    for k in range(3 if is_coupled else 1):
        filter_node, terminal = next(nodes), load_star if on_grid else next(nodes)
        net.legs.append(Branch(_MIDPOINT, filter_node, k, True, ("leg", k)))
        net.capacitors.append(Branch(filter_node, capacitor_star, k, False, ("filter", k)))
        net.feeds.append(Branch(filter_node, terminal, k, circuit.c > 0 and circuit.l2 + circuit.l_line > 0))
        for index, load in enumerate(() if on_grid else settings.loads):
            inductive = load.inductance > 0 or load.power_factor is not None
            if index in six_pulse:
                net.bridges.append(
                    Branch(terminal, six_pulse[index], k, inductive, ("dc", index), 0.5, index)
                )
            elif load.bridge:
                net.bridges.append(Branch(terminal, load_star, k, inductive, ("dc", index, k), 1.0, index))
            else:
                net.resistors.append(Branch(terminal, load_star, k, inductive, load=index))
    net.nodes = next(nodes)
    return net
