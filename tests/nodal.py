"""Any of our circuits by nodal analysis and SciPy's event location. It shares no code or method with the kernels."""

from collections import namedtuple
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

# V(a) − V(b) = r·i + l·di/dt + sign·weight·(voltage of `source`)
Branch = namedtuple("Branch", "name a b r l source weight diode", defaults=(None, 1.0, False))
EDGE = 1e-9


def margin(row, edge, _, x):
    return row @ x + edge


class Circuit:
    """`parts` gives L1, L2 and C for each phase. A load is a mapping of ohms, inductance and rectifier."""

    def __init__(self, values, parts, loads, three_wire):
        stars = ("cs", "ls") if three_wire else (0, 0)
        self.branches, self.capacitors, self.u_dc, self.three_wire = [], {}, values["u_dc"], three_wire
        for k, (l1, l2, c) in enumerate(parts):
            self.capacitors["c", k] = (c, np.inf, 0.0)
            self.branches += [
                Branch(("leg", k), 0, ("f", k), values["r1"], l1, "link", 1.0, True),
                Branch(("c", k), ("f", k), stars[0], values["r_c"], 0, ("c", k)),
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
                    self.branches.append(Branch((j, k), ("t", k), stars[1], ohms, henries))
        self.nodes = list(
            dict.fromkeys(node for branch in self.branches for node in (branch.a, branch.b) if node != 0)
        )
        self.index = {branch.name: at for at, branch in enumerate(self.branches)}
        self.sources = [*self.capacitors, "link"]
        self.count = len(self.branches)
        self.incidence = np.array(
            [[(node == each.a) - (node == each.b) for each in self.branches] for node in self.nodes]
        )
        # Every branch's current, of which only the inductors' count, then the sources' voltages.
        self.x = np.array([*[0.0] * self.count, *(each[2] for each in self.capacitors.values()), self.u_dc])
        self.signs = [0 if branch.diode else 1 for branch in self.branches]
        self.gated, self.modes = set(), {}

    def mode(self):
        """Matrices on x for its slope, the branches' currents, and the nodes' potentials."""
        if tuple(self.signs) not in self.modes:
            n, m, size = self.count, len(self.nodes), len(self.x)
            left, right = (
                np.zeros((3 * n + 2 * m, 2 * n + m)),
                np.zeros((3 * n + 2 * m, size)),
            )  # on i, 1e-3 di/dt, V
            emfs = np.zeros((n, size))
            for at, (branch, sign) in enumerate(zip(self.branches, self.signs, strict=True)):
                if branch.source:
                    emfs[at, n + self.sources.index(branch.source)] = branch.weight
                if not sign:
                    left[at, at] = left[n + at, n + at] = 1
                    continue
                left[at, at], left[at, n + at], left[at, 2 * n :] = (
                    -branch.r,
                    -1e3 * branch.l,
                    self.incidence[:, at],
                )
                right[at] = sign * emfs[at]
                if branch.l:
                    left[n + at, at] = right[n + at, at] = 1
            left[3 * n : 3 * n + m, :n] = left[3 * n + m :, n : 2 * n] = self.incidence
            solved = np.linalg.pinv(left, 1e-11) @ right
            slope = np.zeros((size, size))
            slope[:n] = 1e3 * solved[n : 2 * n] * [[branch.l > 0] for branch in self.branches]
            for at, (farads, ohms, _) in enumerate(self.capacitors.values(), n):
                slope[at] = (emfs[:, at] * self.signs) @ solved[:n] / farads
                slope[at, at] -= 1 / (ohms * farads)
            self.modes[tuple(self.signs)] = slope, solved[:n], solved[2 * n :], emfs
        return self.modes[tuple(self.signs)]

    def guards(self):
        """Rows on x that must stay positive, each with the branch and the sign that follows."""
        _, currents, potentials, emfs = self.mode()
        for at, (branch, sign) in enumerate(zip(self.branches, self.signs, strict=True)):
            if branch.diode and at not in self.gated:
                if sign:
                    yield sign * currents[at], at, 0
                else:
                    yield from ((emfs[at] - s * self.incidence[:, at] @ potentials, at, s) for s in (1, -1))

    def hold(self, gates, span):
        legs = [self.index["leg", k] for k in range(3)]
        for at, gate in zip(legs, gates, strict=True):
            if gate or at in self.gated:
                self.signs[at] = -gate or int(np.sign(self.x[at]))
        self.gated = {at for at, gate in zip(legs, gates, strict=True) if gate}
        while span > 0:
            slope, currents = self.mode()[:2]
            self.x[: self.count] = currents @ self.x
            guards = list(self.guards())
            failed = next((guard for guard in guards if guard[0] @ self.x < -1e3 * EDGE), None)
            if failed is None:
                events = [partial(margin, row, EDGE - min(row @ self.x, 0)) for row, _, _ in guards]
                for event in events:
                    event.terminal, event.direction = True, -1
                end = solve_ivp(lambda _, x, a=slope: a @ x, (0, span), self.x, "DOP853", events=events, rtol=1e-11, atol=1e-12, max_step=5e-6)  # fmt: skip
                self.x, span = end.y[:, -1].copy(), span - end.t[-1]
                failed = next(
                    (guard for guard, times in zip(guards, end.t_events, strict=True) if len(times)), None
                )
            if failed is not None:
                self.signs[failed[1]] = failed[2]

    def truth(self):
        """Rows A, B, C; columns i1, i2, v_c and v_out."""
        _, currents, potentials, _ = self.mode()
        v_out = np.array([potentials[self.nodes.index(("out", k))] @ self.x for k in range(3)])
        columns = [[currents[self.index[name, k]] @ self.x for k in range(3)] for name in ("leg", "l2")]
        v_c = [self.x[self.count + self.sources.index(("c", k))] for k in range(3)]
        return np.transpose([*columns, v_c, v_out - self.three_wire * v_out.mean()])

    def run(self, modes, dt, dead_time):
        truths, before = [self.truth()], np.zeros(3, int)
        for gates in np.array([1, -1, 0])[modes]:
            self.hold(gates * (gates * before >= 0), dead_time)
            self.hold(gates, dt - dead_time)
            truths.append(self.truth())
            before = gates
        return np.array(truths)
