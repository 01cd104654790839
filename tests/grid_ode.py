"""An episode on a grid or with three levels, worked out from its settings by `nodal.Circuit`."""

from bisect import bisect_right
from itertools import pairwise

import numpy as np

import gate_signals
from nodal import Circuit


def grid_inductance(settings):
    """What gives a short-circuit power of the ratio times the rating."""
    grid, nominal = settings["grid"], settings["reference"]
    if grid.get("short_circuit_ratio") is None:
        return 0.0
    line_to_line = nominal["peak"] * np.sqrt(3 / 2)
    reactance = line_to_line**2 / (grid["short_circuit_ratio"] * grid["rating"])
    return reactance / (2 * np.pi * nominal["frequency"])


def grid_phasors(settings, step):
    """The arguments of `Circuit.set_grid` at a control instant."""
    grid, nominal, rate = settings["grid"], settings["reference"], settings["control_rate"]

    def instant(time):
        return np.ceil(round(time * rate, gate_signals.DIGITS))

    hertz, shares = nominal["frequency"], np.ones(3)
    degrees = np.array(nominal["angles"]) + 360 * hertz * step / rate
    for change in grid.get("steps", []):
        since = (step - instant(change["time"])) / rate
        if since >= 0:
            before, hertz = hertz, change.get("frequency", hertz)
            degrees += change.get("jump", 0) + 360 * (hertz - before) * since
            shares[:] = change.get("voltage", shares)
    for fault in grid.get("faults", []):
        if instant(fault["time"]) <= step < instant(fault["time"] + fault["duration"]):
            degrees += fault.get("jump", 0)
            shares[["abc".index(phase) for phase in fault.get("phases", "abc")]] *= fault.get("voltage", 1)

    spectrum = {"1": 1.0} | grid.get("harmonics", {})
    orders = np.array([int(order) for order in spectrum])
    peaks = nominal["peak"] * np.tile(list(spectrum.values()), (3, 1))
    peaks[:, 0] *= shares  # a sag leaves the harmonics as they are
    return peaks * np.exp(1j * np.outer(np.radians(degrees), orders)), 2 * np.pi * hertz * orders


def _rail(settings, step):
    link, time = settings.get("dc_link", {}), (step + 0.5) / settings["control_rate"]
    ripple = link.get("ripple", 0) * np.sin(2 * np.pi * link.get("ripple_frequency", 0) * time)
    depth = sum(sag["depth"] for sag in link.get("sags", []) if sag["start"] < time < sag["end"])
    return settings["circuit"]["u_dc"] * (1 + ripple) * (1 - depth)


def _reach(switches):
    """An outward current comes from the highest level that has a path, an inward one goes to the lowest."""
    top, upper, lower, bottom = switches
    outward = 1 if top and upper else 0 if upper else -1
    inward = -1 if bottom and lower else 0 if lower else 1
    return outward, inward


def _circuit(settings, parts):
    if "grid" in settings:
        loads = [{"ohms": 0, "inductance": grid_inductance(settings), "grid": True}]
    else:
        loads = settings["load"].get("loads", [settings["load"]])
    lag_rates = None
    if sensors := settings.get("sensors"):
        hertz = [sensors["current"]["bandwidth"]] * 2 + [sensors["voltage"]["bandwidth"]] * 4
        lag_rates = 2 * np.pi * np.array(hertz)
    half_link = settings.get("dc_link", {}).get("capacitance", np.inf)
    core = settings.get("saturation")
    softness = (1 / core["remaining"] - 1) / core["current"] ** 2 if core else 0.0
    three_wire = settings["wiring"] == "three-wire"
    return Circuit(settings["circuit"], parts, loads, three_wire, half_link, lag_rates, softness)


def solve(settings, parts, state, actions):
    """From `state`: "true" and "sensed" of shape (instants, phases, CHANNELS), "v_grid", and `Circuit.died`."""
    circuit, rate = _circuit(settings, parts), settings["control_rate"]
    circuit.set_state(state, settings.get("dc_link", {}).get("offset", 0))
    legs = [gate_signals.switch_states(settings, own) for own in np.transpose(actions)]
    edges = {time for leg in legs for time, _ in leg if time < len(actions)}

    def switches_at(leg, time):
        return leg[bisect_right(leg, time, key=lambda change: change[0]) - 1][1]

    true, sensed, v_grid = [], [], []

    def arrive(step):
        if "grid" in settings:
            circuit.set_grid(*grid_phasors(settings, step))
        true.append(circuit.truth())
        if step == 0 and "sensors" in settings:
            circuit.x[circuit.lagged] = true[0].ravel()
        sensed.append(circuit.x[circuit.lagged].reshape(3, -1).copy() if "sensors" in settings else true[-1])
        v_grid.append(circuit.x[circuit.grid].copy())
        circuit.x[circuit.place["link"]] = _rail(settings, step)

    arrive(0)
    for start, end in pairwise(sorted(edges | set(range(len(actions) + 1)))):
        circuit.hold([_reach(switches_at(leg, start)) for leg in legs], (end - start) / rate)
        if end % 1 == 0:
            arrive(end)
    return {
        "true": np.array(true),
        "sensed": np.array(sensed),
        "v_grid": np.array(v_grid),
        "died": circuit.died,
    }
