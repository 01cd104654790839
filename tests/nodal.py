"""Any of our circuits by nodal analysis and SciPy's event location. It shares no code or method with the kernels."""

from collections import namedtuple
from functools import partial
from itertools import product

import numpy as np
from scipy.integrate import solve_ivp

# V(a) − V(b) = r·i + l·di/dt + sign·weight·(voltage of `source`)
Branch = namedtuple("Branch", "name a b r l source weight diode", defaults=(None, 1.0, False))
EDGE = 1e-9
# A leg's reach: its level (1, 0 or -1) for a current that flows out of it, and for one that flows in.
OFF = (-1, 1)
CHANNELS = ("i1", "i2", "v_c", "v_out", "v_load", "v_mid")


class Circuit:
    """`parts` gives L1, L2 and C for each phase. A load is a mapping of ohms, inductance and rectifier or grid.

    Node 0 is the link's midpoint, and `half_link` is the capacitance on either side of it.
    `lag_rates` has a sensor's rate in 1/s for each of CHANNELS. L1 is divided by 1 + softness · i1², up to 10.
    """

    def __init__(self, values, parts, loads, three_wire, half_link=np.inf, lag_rates=None, softness=0.0):
        stars = ("cs", "ls") if three_wire else (0, 0)
        self.branches, self.three_wire = [], three_wire
        # The source holds the halves' sum, so to the midpoint they are in parallel.
        self.capacitors = {"midpoint": (2 * half_link, np.inf, 0.0)}
        for k, (l1, l2, c) in enumerate(parts):
            self.capacitors["c", k] = (c or np.inf, np.inf, 0.0)
            self.branches += [
                Branch(("leg", k), 0, ("f", k), values["r1"], l1, diode=True),
                *[Branch(("c", k), ("f", k), stars[0], values["r_c"], 0, ("c", k))] * (c > 0),
                Branch(("l2", k), ("f", k), ("out", k), values["r2"], l2),
                Branch(("line", k), ("out", k), ("t", k), values["r_line"], values["l_line"]),
            ]
            for j, load in enumerate(loads):
                ohms, henries, bridge = (
                    np.broadcast_to(load["ohms"], 3)[k],
                    load.get("inductance", 0),
                    load.get("rectifier"),
                )
                if bridge:
                    six = bridge.get("bridge") == "six-pulse"
                    source = ("dc", j) if six else ("dc", j, k)
                    self.capacitors[source] = (bridge["capacitance"], ohms, bridge["precharge"])
                    end = ("middle", j) if six else stars[1]
                    self.branches.append(
                        Branch((j, k), ("t", k), end, bridge["r_series"], henries, source, 1 - six / 2, True)
                    )
                else:
                    source = ("grid", k) if load.get("grid") else None
                    self.branches.append(Branch((j, k), ("t", k), stars[1], ohms, henries, source))
        self.nodes = list(
            dict.fromkeys(node for branch in self.branches for node in (branch.a, branch.b) if node != 0)
        )
        self.index = {branch.name: at for at, branch in enumerate(self.branches)}
        self.count = len(self.branches)
        self.incidence = np.array(
            [[(node == each.a) - (node == each.b) for each in self.branches] for node in self.nodes]
        )
        # x: every branch's current, of which only the inductors' count, the sources' voltages, the sensors.
        sources = [*self.capacitors, "link", *product(("core", "grid"), range(3))]
        self.place = {source: at for at, source in enumerate(sources, self.count)}
        self.lag_rates = np.tile([] if lag_rates is None else lag_rates, 3)
        self.x = np.zeros(self.count + len(sources) + len(self.lag_rates))
        self.grid = slice(self.place["grid", 0], self.place["grid", 2] + 1)
        self.cores = slice(self.place["core", 0], self.place["core", 2] + 1)
        self.lagged = slice(self.grid.stop, None)
        self.x[self.place["link"]] = values["u_dc"]
        for source, (_, _, precharge) in self.capacitors.items():
            self.x[self.place[source]] = precharge

        self.signs = [0 if branch.diode else 1 for branch in self.branches]
        self.reaches = {self.index["leg", k]: OFF for k in range(3)}
        self.softness, self.l1 = softness, np.array([l1 for l1, _, _ in parts])
        self.modes, self.died = {}, []  # `died` has a leg's reach whenever its current came to an end
        self.grid_slopes, self.omegas, self.time = None, None, 0.0

    def set_state(self, state, v_mid):
        """Rows A, B, C; columns i1, i2 and v_c. The first load takes i2."""
        self.x[self.place["midpoint"]] = v_mid
        for k, (i1, i2, v_c) in enumerate(state):
            self.x[self.index["leg", k]], self.signs[self.index["leg", k]] = i1, int(np.sign(i1))
            self.x[[self.index[name, k] for name in ("l2", "line", 0)]] = i2
            self.x[self.place["c", k]] = v_c

    def set_grid(self, phasors, omegas):
        """From now on phase k's EMF is the imaginary part of Σ phasors[k, h] · exp(j · omegas[h] · t)."""
        self.x[self.grid] = phasors.imag.sum(axis=1)
        self.grid_slopes, self.omegas, self.time = 1j * omegas * phasors, omegas, 0.0

    def level(self, at, sign):
        return self.reaches[at][sign < 0]

    def emf(self, at, sign):
        """A row on x: what opposes a current of this sign in a branch."""
        row, branch = np.zeros(len(self.x)), self.branches[at]
        if at in self.reaches:
            level = self.level(at, sign)
            row[self.place["link"]], row[self.place["midpoint"]] = -level, abs(level)
            row[self.place["core", branch.name[1]]] = 1
        elif branch.source:
            row[self.place[branch.source]] = sign * branch.weight
        return row

    def mode(self):
        """Matrices on x for its slope, the branches' currents, the nodes' potentials, and CHANNELS."""
        key = (*self.signs, *(self.level(at, self.signs[at]) for at in self.reaches))
        if key not in self.modes:
            n, m, size = self.count, len(self.nodes), len(self.x)
            left, right = (
                np.zeros((3 * n + 2 * m, 2 * n + m)),
                np.zeros((3 * n + 2 * m, size)),
            )  # on i, 1e-3 di/dt, V
            for at, (branch, sign) in enumerate(zip(self.branches, self.signs, strict=True)):
                if not sign:
                    left[at, at] = left[n + at, n + at] = 1
                    continue
                left[at, at], left[at, n + at], left[at, 2 * n :] = (
                    -branch.r,
                    -1e3 * branch.l,
                    self.incidence[:, at],
                )
                right[at] = self.emf(at, sign)
                if branch.l:
                    left[n + at, at] = right[n + at, at] = 1
            left[3 * n : 3 * n + m, :n] = left[3 * n + m :, n : 2 * n] = self.incidence
            solved = np.linalg.pinv(left, 1e-11) @ right
            currents, potentials = solved[:n], solved[2 * n :]
            slope = np.zeros((size, size))
            slope[:n] = 1e3 * solved[n : 2 * n] * [[branch.l > 0] for branch in self.branches]
            for at, (farads, ohms, _) in enumerate(self.capacitors.values(), n):
                slope[at] = right[:n, at] @ currents / farads
                slope[at, at] -= 1 / (ohms * farads)
            channels = self.channels(currents, potentials)
            if len(self.lag_rates):
                gaps = channels.reshape(-1, size) - np.eye(size)[self.lagged]
                slope[self.lagged] = self.lag_rates[:, None] * gaps
            self.modes[key] = slope, currents, potentials, channels
        return self.modes[key]

    def channels(self, currents, potentials):
        """Rows on x, of shape (phases, CHANNELS, len(x))."""
        own = np.eye(len(self.x))
        i1, i2 = ([currents[self.index[name, k]] for k in range(3)] for name in ("leg", "l2"))
        v_c = [own[self.place["c", k]] for k in range(3)]
        outer = np.array(
            [[potentials[self.nodes.index((name, k))] for k in range(3)] for name in ("out", "t")]
        )
        v_out, v_load = outer - self.three_wire * outer.mean(axis=1, keepdims=True)
        return np.stack([i1, i2, v_c, v_out, v_load, [own[self.place["midpoint"]]] * 3], axis=1)

    def is_gated(self, at):
        return at in self.reaches and self.level(at, 1) == self.level(at, -1)

    def guards(self):
        """Rows on x that must stay positive, each with the branch and the sign that follows."""
        _, currents, potentials, _ = self.mode()
        for at, (branch, sign) in enumerate(zip(self.branches, self.signs, strict=True)):
            if branch.diode and not self.is_gated(at):
                if sign:
                    yield sign * currents[at], at, 0
                else:
                    across = self.incidence[:, at] @ potentials
                    yield from ((s * (self.emf(at, s) - across), at, s) for s in (1, -1))

    def with_cores(self, matrix, x):
        """x with an EMF in each leg that takes back what a saturated L1 does not drop."""
        if not self.softness:
            return x
        legs, x = list(self.reaches), x.copy()
        lost = self.l1 * (1 / np.minimum(1 + self.softness * x[legs] ** 2, 10) - 1)
        drops = lost[:, None] * matrix[legs]  # rows on x, the EMFs included
        x[self.cores] = np.linalg.solve(np.eye(3) - drops[:, self.cores], drops @ x)
        return x

    def margin(self, matrix, row, edge, _, x):
        return row @ self.with_cores(matrix, x) + edge

    def slope(self, matrix, time, x):
        slope = matrix @ self.with_cores(matrix, x)
        if self.omegas is not None:
            slope[self.grid] = (self.grid_slopes @ np.exp(1j * self.omegas * (self.time + time))).imag
        return slope

    def hold(self, reaches, span):
        for at, reach in zip(self.reaches, reaches, strict=True):
            if self.is_gated(at):
                self.signs[at] = int(np.sign(self.x[at]))
            self.reaches[at] = reach
            if self.is_gated(at):
                self.signs[at] = 1
        while span > 0:
            matrix, currents = self.mode()[:2]
            self.x[: self.count] = currents @ self.x
            guards, x = list(self.guards()), self.with_cores(matrix, self.x)
            failed = next((guard for guard in guards if guard[0] @ x < -1e3 * EDGE), None)
            if failed is None:
                events = [partial(self.margin, matrix, row, EDGE - min(row @ x, 0)) for row, _, _ in guards]
                for event in events:
                    event.terminal, event.direction = True, -1
                longest = 5e-6 if guards else span  # a longer step could pass over a guard's dip
                end = solve_ivp(partial(self.slope, matrix), (0, span), self.x, "DOP853", events=events, rtol=1e-11, atol=1e-12, first_step=min(longest, span), max_step=longest)  # fmt: skip
                self.x, span, self.time = end.y[:, -1].copy(), span - end.t[-1], self.time + end.t[-1]
                failed = next(
                    (guard for guard, times in zip(guards, end.t_events, strict=True) if len(times)), None
                )
            if failed is not None:
                _, at, sign = failed
                self.signs[at] = sign
                if at in self.reaches and not sign:
                    self.died.append(self.reaches[at])

    def truth(self):
        """Rows A, B, C; columns CHANNELS."""
        matrix, _, _, channels = self.mode()
        return channels @ self.with_cores(matrix, self.x)

    def run(self, modes, dt, dead_time):
        """i1, i2, v_c and v_out at each instant, under the switch actions of two-level legs."""
        truths, before = [self.truth()], np.zeros(3, int)
        for gates in np.array([1, -1, 0])[modes]:
            for held, span in ((gates * (gates * before >= 0), dead_time), (gates, dt - dead_time)):
                self.hold([(gate, gate) if gate else OFF for gate in held], span)
            truths.append(self.truth())
            before = gates
        return np.array(truths)[..., :4]
