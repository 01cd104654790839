"""The LCL kernel's circuits in the coupled solver, which runs beside it to find their derivatives."""

import numpy as np

from inverter_gym._plant.network.layout import PART, State
from inverter_gym._plant.network.tables import NetworkTables
from inverter_gym._plant.plant import Plant
from inverter_gym._plant.step import ADOPT, RESTART_ENDED


class Twin:
    """Under the same commands the two agree but for rounding. If anything else moves one, it is copied."""

    def __init__(self, tables: NetworkTables) -> None:
        self._tables, self._twin, self._followed = tables, Plant(tables, 0), b""

    def beside(self, plant: Plant) -> Plant:
        """A plant of the coupled solver that is where this one is."""
        if _contents(plant) != self._followed:
            self._twin = _copy(plant, self._tables)
            self.has_followed(plant)
        self._twin.units["ended"] = plant.units["ended"]  # the two look for a trip at different instants
        return self._twin

    def has_followed(self, plant: Plant) -> None:
        self._followed = _contents(plant)


def _contents(plant: Plant) -> bytes:
    """All but the stored maps, which follow from the rest."""
    units, phases, networks, _, queues = plant.rows
    return b"".join(each.tobytes() for each in (units, phases, networks, queues))


def _copy(plant: Plant, tables: NetworkTables) -> Plant:
    """The same inverters in the same state, with the same draws to come."""
    twin, idle = Plant(tables, plant.count), np.zeros((plant.count, 3))
    twin.units["ended"] = 1
    twin.run(RESTART_ENDED, idle)  # for all that is the same in every episode

    state, (units, phases, networks, _, queues) = State(*twin.state), plant.state
    state.units[:], state.phases[:], state.queues[:] = units, phases, queues
    networks = np.broadcast_to(networks, phases.shape)  # equal phases share one
    state.loads["ohms"][:, 0] = networks["r_load"]
    state.loads["next_draw"][:, 0] = units["next_load"][
        :, : 3 if plant.tables.params["load_per_phase"] else 1
    ]
    _copy_circuits(tables, state.parts, networks, phases)
    PART.read("status", tables.counts, state.parts)["u_dc"] = units["u_dc"][:, None, None]
    twin.run(ADOPT, idle)

    # Adopting leaves every leg to its diodes, also where a switch is on.
    signs, is_on = (
        PART.read("sign", tables.counts, state.parts),
        (phases["blanking"] == 0) & (phases["gate"] != 0),
    )
    np.copyto(signs[..., 0], -phases["gate"], where=is_on)
    return twin


def _copy_circuits(
    tables: NetworkTables, parts: np.ndarray, networks: np.ndarray, phases: np.ndarray
) -> None:
    """Each part is one phase, with one load."""
    counts, settings = tables.counts, tables.settings

    def write(name: str, index: int, values: np.ndarray) -> None:
        PART.read(name, counts, parts)[..., index] = values

    write("l", 0, 1 / networks["inv_l1"])
    write("inv_l1", 0, networks["inv_l1"])
    write("l2", 0, networks["l2"])
    write("l", counts.first_feed, networks["l2"] + settings.circuit.l_line)
    write("inv_c", counts.inductors, networks["inv_c"])
    load = int(np.flatnonzero(tables.branches["load"] == 0)[0])
    if settings.load.bridge:
        capacitor = tables.branches["source"][load]
        write("leak", capacitor, networks["leak"])
        write("z", capacitor, phases["v_rectifier"])
        write("sign", load, np.sign(phases["i2"]))
        return
    is_closed = networks["r_load"] < np.inf
    write("r", load, np.where(is_closed, networks["r_load"], 0.0))
    write("enabled", load, is_closed)
    write("sign", load, is_closed)
