"""What the state of an inverter on a grid is yet to cost.

An edge is paid for at once and pays back later, behind an LCL filter only after several periods. So a beam
that ranked by the cost so far would keep the candidates that have put their errors off. This is the cost of
the best way on if the legs could give any voltage, with each change of it charged by its square.
"""

import numpy as np
from scipy.linalg import expm, solve_discrete_are

from inverter_gym._plant.network.layout import PART, State
from inverter_gym._plant.network.tables import NetworkTables
from inverter_gym._plant.plant import Plant

# A real leg cannot spread a change over many small ones, so one is charged this many times its price.
_COARSENESS = 3.0


class CostToGo:
    """For a plant whose members all run the same episode. Call `set_price` first.

    A phase's state is the leg's voltage, then an LCL filter's i1 and v_c, and last i2.
    """

    def __init__(self, plant: Plant) -> None:
        settings = plant.tables.settings
        assert isinstance(plant.tables, NetworkTables) and settings.grid
        self._plant, self._settings, counts = plant, settings, plant.tables.counts
        part = State(*plant.state).parts[0, 0]
        henries, z, mix = (PART.read(name, counts, part) for name in ("l", "z", "mix"))
        self._l1, self._l_out = henries[:3], henries[counts.first_feed :][:3]
        self._inverse_c = PART.read("inv_c", counts, part)[counts.inductors :][:3]
        self._waves, self._mix = z[counts.first_wave : counts.states], mix[: 6 * counts.waves]
        orders = np.array([1, *(order for order, _ in settings.grid.harmonics)])
        self._rates = 2j * np.pi * settings.reference.frequency * orders
        self._turns = np.exp(1j * np.radians(settings.reference.angles))

    def set_price(self, price: float) -> None:
        """Of an edge, in A²."""
        settings, by_l1 = self._settings, 1 / self._l1.mean()
        slopes = [[0, 0], [by_l1, 0]]  # an L filter's leg holds all the inductance
        if settings.circuit.c:
            by_c, by_l_out = self._inverse_c.mean(), 1 / self._l_out.mean()
            slopes = [[0, 0, 0, 0], [by_l1, 0, -by_l1, 0], [0, by_c, 0, -by_c], [0, 0, by_l_out, 0]]
        period = expm(np.array(slopes) * settings.dt)
        edge_volts = settings.circuit.u_link / (settings.levels - 1)
        of_change, of_i2 = [[_COARSENESS * price / edge_volts**2]], np.zeros_like(period)
        of_i2[-1, -1] = 1.0
        self._weights = solve_discrete_are(period, period[:, :1], of_i2, of_change) - of_i2

    def __call__(self) -> np.ndarray:
        """Each member's, in A², shape (n,)."""
        phases, circuit = self._plant.phases, self._settings.circuit
        within = [phases["i1"], phases["v_c"]] if circuit.c else []
        gaps = np.stack([circuit.u_dc * phases["gate"], *within, phases["i2"]]) - self._tracking()
        gaps -= gaps.mean(axis=2, keepdims=True)  # three wires carry nothing that all phases share
        return (np.tensordot(self._weights, gaps, 1) * gaps).sum(axis=(0, 2))

    def _tracking(self) -> np.ndarray:
        """The state with which i2 would follow its reference without error, shape (states, n, 3)."""
        units, circuit, rates = self._plant.units, self._settings.circuit, self._rates
        # Phasors, whose imaginary parts are the present values. The waves hold a sine and then a cosine.
        i2 = (units["peak"] * (units["cos"] + 1j * units["sin"]))[:, None] * self._turns
        emfs = self._mix.view(complex).reshape(3, -1) * (self._waves[1::2] + 1j * self._waves[::2])
        drop = (circuit.r2 + circuit.r_line + rates[0] * self._l_out) * i2
        v_c = drop + emfs.sum(axis=1)
        i1 = i2 + (rates[0] * drop + emfs @ rates) / self._inverse_c if circuit.c else i2
        leg = v_c + (circuit.r1 + rates[0] * self._l1) * i1
        return np.stack([leg, i1, v_c, i2] if circuit.c else [leg, i2]).imag
