"""One decision for each inverter of a batch: estimate, bridge the delay, set the costs, and search."""

import numpy as np

from inverter_baselines._grid import budget, estimator, search
from inverter_baselines._grid.layout import AIM, GRID, I1, I2, KNOWNS, LEGS, OFF, PHASORS, V_C
from inverter_baselines._grid.vectors import clarke, mode_of, phases, squared
from inverter_gym._internal import Record, helper, inline, kernel, layout

Filter = tuple[complex, complex, complex]  # i1, v_c and i2
_TIE_BREAK = 0.01  # of the usual price


@inline
def _read(seen: np.ndarray, units: np.ndarray, entry: int) -> complex:
    return clarke(seen[0, entry], seen[1, entry], seen[2, entry]) * units[entry]


@inline
def _remember_command(p: Record, m: Record, seen: np.ndarray, units: np.ndarray) -> int:
    """Put the last command at the head of the history, and count its turn-ons."""
    turn_ons = 0
    for leg in range(3):
        level = round(seen[leg, layout.LAST_ACTION] * units[layout.LAST_ACTION])
        if level == 0 and not (p.three_level and m.started):
            level = OFF
        for age in range(p.delay_steps + 2, 0, -1):
            m.commands[age, leg] = m.commands[age - 1, leg] if m.started else level
        m.commands[0, leg] = level
        turn_ons += level != OFF and level != m.commands[1, leg]
    return turn_ons


@helper
def _leg_voltages(
    p: Record, m: Record, age: int, i1: complex, node: complex, u_dc: float, v_mid: float
) -> complex:
    """A period's mean for the command of this age, with the current i1 and the voltage `node` beyond L1."""
    currents, nodes, total = phases(i1), phases(node), 0j
    for leg in range(3):
        level, before = m.commands[age, leg], m.commands[age + 1, leg]
        if level == OFF:  # its diodes bring the current to zero, if a rail is enough for that
            voltage = min(max(nodes[leg] - currents[leg] * p.leg_inductance / p.dt, -u_dc), u_dc)
        else:
            voltage = level * u_dc - abs(level) * v_mid
            if before != OFF and (level - before) * currents[leg] > 0.0:
                voltage -= (level - before) * u_dc * p.dead_share
        total += voltage * clarke(leg == 0, leg == 1, leg == 2)
    return total


@inline
def _estimate(p: Record, m: Record, x: Filter, v_out: complex, u_dc: float, v_mid: float) -> None:
    i1, v_c, i2 = x
    node = v_c + p.r_c * (i1 - i2) if p.has_capacitor else v_out
    if not m.started:
        m.drive[0], m.rise[0] = node, (p.turn[0] - 1.0) * i2
    else:
        if p.has_capacitor:
            drive = 0.5 * (node + m.node)
        else:
            drive = (1.0 - p.rest_share) * _leg_voltages(p, m, p.delay_steps, m.i1, m.node, u_dc, v_mid)
            if p.rest_share:
                drive += p.rest_share * _leg_voltages(p, m, p.delay_steps + 1, m.i1, m.node, u_dc, v_mid)
        estimator.observe(p, m, drive - 0.5 * p.r_out * (i2 + m.i2), i2 - m.i2)
    m.i1, m.i2, m.node, m.started = i1, i2, node, 1


@inline
def _row(row: np.ndarray, x: Filter, legs: complex, grid: complex) -> complex:
    return row[I1] * x[0] + row[V_C] * x[1] + row[I2] * x[2] + row[LEGS] * legs + row[GRID] * grid


@helper
def _advance(step: np.ndarray, x: Filter, legs: complex, grid: complex) -> Filter:
    return _row(step[I1], x, legs, grid), _row(step[V_C], x, legs, grid), _row(step[I2], x, legs, grid)


@inline
def _bridge_delay(
    p: Record, m: Record, model: Record, x: Filter, u_dc: float, v_mid: float, knowns: np.ndarray
) -> Filter:
    """The filter's state when the new command arrives. `knowns` takes the grid's phasors from then on."""
    grid = 0j
    for index in range(PHASORS):
        phasor = m.drive[index] - m.rise[index] * (model.inductance / p.dt)
        grid += phasor * p.turn_to_rest[index]
        knowns[GRID + index] = phasor * p.turn_over_rest[index]
    if p.rest_share:
        x = _advance(model.rest, x, _leg_voltages(p, m, p.delay_steps, x[0], m.node, u_dc, v_mid), grid)
    for age in range(p.delay_steps - 1, -1, -1):
        grid = 0j
        for index in range(PHASORS):
            grid += knowns[GRID + index]
            knowns[GRID + index] *= p.turn[index]
        x = _advance(model.period, x, _leg_voltages(p, m, age, x[0], m.node, u_dc, v_mid), grid)
    return x


@inline
def _last_vector(p: Record, m: Record, i1: complex) -> int:
    """A leg that is off counts as on the midpoint, or on the rail of the diode that conducts."""
    vector, currents = 0, phases(i1)
    for leg in range(3):
        level = m.commands[0, leg]
        if level == OFF:
            level = 0 if p.three_level else (-1 if currents[leg] > 0.0 else 1)
        vector = (2 + p.three_level) * vector + mode_of(level)
    return vector


@inline
def _price_vectors(
    p: Record,
    s: Record,
    vectors: np.ndarray,
    model: Record,
    x: Filter,
    grid: complex,
    u_dc: float,
    v_mid: float,
    midpoint_price: float,
) -> None:
    """Each switch state's voltage, and its costs for the midpoint and for passing the current limit."""
    currents, coasting = phases(x[0]), _row(model.period[I1], x, 0j, grid)
    least = np.inf
    for index in range(len(vectors)):
        a, b, c = vectors[index].levels[0], vectors[index].levels[1], vectors[index].levels[2]
        s.voltages[index] = clarke(a, b, c) * u_dc - clarke(abs(a), abs(b), abs(c)) * v_mid
        charging = abs(a) * currents[0] + abs(b) * currents[1] + abs(c) * currents[2]
        s.step_costs[index] = midpoint_price * charging
        least = min(least, s.step_costs[index])
        s.first_costs[index] = 0.0
        for current in phases(coasting + model.period[I1, LEGS] * s.voltages[index]):
            s.first_costs[index] += p.overcurrent_cost * max(abs(current) - p.current_limit, 0.0)
    for index in range(len(vectors)):
        s.step_costs[index] -= least  # the search's bounds need costs that are never negative


@inline
def _combined(factors: np.ndarray, knowns: np.ndarray) -> complex:
    total = 0j
    for index in range(KNOWNS):
        total += factors[index] * knowns[index]
    return total


@inline
def _cost_unused_modes(p: Record, costs: np.ndarray, usual_price: float) -> None:
    """A command from rail to rail gives the midpoint, and "off" counts as the worse rail."""
    for leg in range(3):
        stand_in = costs[leg, 2] if p.three_level else max(costs[leg, 0], costs[leg, 1])
        for mode in range(3):
            if costs[leg, mode] == np.inf:
                costs[leg, mode] = stand_in + _TIE_BREAK * usual_price


@kernel("the grid's predictive controllers")
def predict(
    params: np.ndarray,
    vectors: np.ndarray,
    models: np.ndarray,
    prices: np.ndarray,
    targets: np.ndarray,
    shaping: np.ndarray,
    demands: np.ndarray,
    units: np.ndarray,
    blocks: np.ndarray,
    memory: np.ndarray,
    problem: np.ndarray,
    knowns: np.ndarray,
    actions: np.ndarray,
    costs: np.ndarray,
) -> None:
    """`prices` (cells, prices) are those of the tabled objectives. `costs` is (3n, 3), or has no columns."""
    p, s = params[0], problem[0]
    s.horizon, s.max_nodes = p.horizon, p.max_nodes
    for n in range(len(blocks)):
        seen, m = blocks[n], memory[n]
        i1 = _read(seen, units, layout.I1)
        x = (i1, _read(seen, units, layout.V_C), _read(seen, units, layout.I2) if p.has_capacitor else i1)
        i_ref = _read(seen, units, layout.I_REF)
        u_dc = seen[0, layout.U_DC] * units[layout.U_DC]
        v_mid = seen[0, layout.V_MID] * units[layout.V_MID] if p.midpoint_drifts else 0.0

        log_price = budget.log_price(p, m, _remember_command(p, m, seen, units))
        _estimate(p, m, x, _read(seen, units, layout.V_OUT), u_dc, v_mid)
        estimator.correct(p, m, i_ref - x[2])
        cell = round(np.log(estimator.inductance(p, m) / p.least_inductance) * p.cells_per_log)
        cell = min(max(cell, 0), len(models) - 1)
        rung = min(max(int((log_price - p.least_log_price) / budget.PRICE_STEP), 0), prices.shape[1] - 1)
        model = models[cell]
        s.slew_price = prices[cell, rung]
        s.price = prices[cell, 0] * np.exp(log_price - p.least_log_price)

        x = _bridge_delay(p, m, model, x, u_dc, v_mid, knowns)
        grid = 0j
        for index in range(PHASORS):
            grid += knowns[GRID + index]
            knowns[AIM + index] = (m.correction[index] + (index == 0) * i_ref) * p.turn_over_delay[index]
        offset = v_mid / p.midpoint_band
        midpoint_price = model.usual_price * p.midpoint_weight * offset * (1.0 + offset * offset)
        _price_vectors(p, s, vectors, model, x, grid, u_dc, v_mid, midpoint_price)
        s.last = _last_vector(p, m, x[0])
        knowns[I1], knowns[V_C], knowns[I2] = x
        knowns[LEGS] = s.voltages[s.last]
        m.caution = max(m.caution - 1, 0)
        if len(targets) > 1 and squared(_combined(demands[cell, rung], knowns)) > p.most_demand**2:
            m.caution = p.caution_steps
        form = (min(m.caution, 1), cell, rung)
        for step in range(s.horizon):
            target = _combined(targets[form][step], knowns)
            s.residuals[0, 0, step], s.residuals[0, 1, step] = target.real, target.imag
        shape = shaping[form]

        for step in range(s.horizon):
            s.best[step] = m.plan[min(step + 1, s.horizon - 1)]
        least = search.search(s, vectors, shape, search.cost_of_best(s, vectors, shape), search.ANY_LEG, 0)
        for step in range(s.horizon):
            m.plan[step] = s.best[step]
        for leg in range(3):
            actions[n, leg] = mode_of(vectors[s.best[0]].levels[leg])
        if costs.shape[1]:
            search.fill_costs(s, vectors, shape, least, costs[3 * n : 3 * n + 3])
            _cost_unused_modes(p, costs[3 * n : 3 * n + 3], model.usual_price)
