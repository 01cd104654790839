"""Random valid circuits under random gates and duties, and the laws that every one of them must obey.

Whatever is added to the plant gets a draw in `_draw_settings`, or in a family of its own.
"""

import warnings

import numpy as np

import gate_signals
from inverter_gym._plant.network.layout import OUTPUT_V_LOAD, OUTPUTS, PART, State
from support import make_vec

STEPS, MEMBERS = 80, 4
FINE = 20  # steps of the fine run in each period. Duties and delays are drawn so that all edges fall on them
LONGEST_DELAY = 32  # steps


class Draws:
    def __init__(self, seed):
        self.generator = np.random.default_rng(seed)

    def chance(self, probability):
        return bool(self.generator.random() < probability)

    def about(self, value, chance=1.0, factor=5):
        """Within a factor of `value` with this chance, and else zero."""
        return value * factor ** self.generator.uniform(-1, 1) * self.chance(chance)

    def small_ohms(self, chance):
        """A series resistance. Users type a token one where zero is refused."""
        return self.about(0.2, chance, 30) * (10.0 ** -self.one_of(2, 3, 4, 5) if self.chance(0.15) else 1)

    def one_of(self, *options):
        return options[self.generator.integers(len(options))]

    def instants(self, count, dt):
        return (dt * np.sort(self.generator.choice(np.arange(1, STEPS), count, replace=False))).tolist()


def _draw_load(draw, dt):
    bridge = draw.one_of(None, None, "single-phase", "six-pulse")

    def resistance():
        usual, bleeder = draw.about(60), 10 ** draw.one_of(4, 5, 6, 7, 8, 9, 9)
        return draw.one_of(*[usual] * 6, bleeder, bleeder, "open", usual if bridge else "short")

    def ohms():
        return (
            [resistance() for _ in range(3)] if bridge != "six-pulse" and draw.chance(0.4) else resistance()
        )

    load = {"kind": "constant", "ohms": ohms(), "inductance": draw.about(2e-3, 0.3, 20)}
    if draw.chance(0.2):
        load |= {"kind": "steps", "times": [0, *draw.instants(2, dt)], "ohms": [ohms() for _ in range(3)]}
    if draw.chance(0.2):
        load["connected"] = np.reshape([0, *draw.instants(3, dt)], (2, 2)).tolist()
    if bridge:
        load["rectifier"] = {
            "bridge": bridge,
            "capacitance": draw.about(2e-4, factor=10),
            "precharge": draw.about(80, 0.7),
            "r_series": draw.small_ohms(0.7),
        }
    elif not load["inductance"] and "short" not in str(load["ohms"]) and draw.chance(0.3):
        load["power_factor"] = draw.one_of(0.8, [0.5, 1.0])
    return load


def _draw_hardware(draw):
    def sensor():
        return {"bandwidth": draw.about(3e4, 0.8, 20) or None, "offset": 0.1, "gain": 0.01}

    saturation = {"current": draw.about(30), "remaining": draw.one_of(0.3, 0.5, 0.7)}
    return {
        "sensors": {"voltage": sensor(), "current": sensor()} if draw.chance(0.4) else None,
        "saturation": saturation if draw.chance(0.2) else None,
    }


def _draw_settings(draw):
    rate, three_wire, lossy = draw.one_of(1e4, 2e4, 2e4, 5e4), draw.chance(0.5), draw.one_of(0, 0.6, 0.6)
    circuit = {"u_dc": draw.about(400, factor=2), "l1": draw.about(3e-3), "c": draw.about(2e-5)}
    circuit |= {
        "l2": draw.about(1e-3, 0.6),
        "l_line": draw.about(2e-4, 0.6, 10),
        "r_line": draw.small_ohms(0.6),
    }
    circuit |= {name: draw.small_ohms(lossy) for name in ("r1", "r2", "r_c")}
    loads = [_draw_load(draw, 1 / rate) for _ in range(draw.one_of(1, 1, 2, 2, 2, 3, 3, 4, 6))]
    start, end = draw.instants(2, 1 / rate)
    plain = draw.chance(0.2)
    if plain:  # most of these take the LCL kernel
        circuit |= {"l2": draw.about(1e-3), "r1": 0, "r2": 0, "r_c": 0}
        loads, three_wire = [loads[0] | {"connected": None}], False
        loads[0].get("rectifier", {}).update(bridge="single-phase", r_series=0)
    return ({} if plain else _draw_hardware(draw)) | {
        "circuit": circuit,
        "wiring": "three-wire" if three_wire else "four-wire",
        "off_mode": "diodes" if three_wire or draw.chance(0.8) else "reset",
        "load": loads[0] if len(loads) == 1 else {"kind": "parallel", "loads": loads},
        "reference": {"peak": 150, "ramp": draw.about(1e-3, 0.2)},
        "start": draw.one_of("rest", "rest", "steady"),
        "control_rate": rate,
        "observation_units": np.tile([*[1e9] * 8, 1, 1, 1, 1], 3),  # in which nothing is clipped
        "action": draw.one_of("switches", "duty"),
        "carrier_frequency": rate / draw.one_of(1, 1, 2, 4),
        "delay": draw.one_of(0, 0, FINE, draw.one_of(*range(2 * FINE))) / FINE / rate,
        "dead_time": draw.one_of(0, 0.2, 0.49) / FINE / rate,
        "spread": dict.fromkeys(
            ("l1", "l2", "c", "u_dc", *([] if plain else ["l_line"])), draw.one_of(0, 0.3)
        ),
        "dc_link": {"sags": [{"start": start, "end": end, "depth": 0.6}] * draw.chance(0.2)},
    }


def _with_three_levels(draw, settings):
    link = settings["dc_link"]
    if draw.chance(0.85):
        link = link | {"capacitance": draw.about(1e-3, factor=10), "offset": draw.one_of(0, 30, [-40, 40])}
    delay = min(settings["delay"], LONGEST_DELAY / FINE / settings["control_rate"])  # the fine run keeps it
    return settings | {"levels": 3, "off_mode": "diodes", "dc_link": link, "delay": delay}


def _draw_grid(draw, dt):
    """Its times are fixed, as a drawn one would round to another instant in the finer runs."""
    rating = draw.about(1e4)
    changes = {
        "power": [-rating, rating],
        "frequency": draw.one_of(47, [40, 70]),
        "jump": [-180, 180],
        "voltage": draw.one_of(0, [0.2, 1.3]),
    }

    def some(*names):
        return {name: changes[name] for name in names if draw.chance(0.5)}

    def fault():
        start, end = draw.instants(2, dt)
        phases = draw.one_of("abc", "a", "c", "bc", "ab")
        return {"time": start, "duration": end - start, "phases": phases} | some("jump", "voltage")

    orders = draw.generator.choice([2, 3, 5, 7, 11, 13, 25, 50], draw.one_of(0, 0, 1, 2, 2, 6), replace=False)
    return {
        "rating": rating,
        "short_circuit_ratio": draw.one_of(None, 1, draw.about(10), [2, 20], 1e4),
        "harmonics": {str(order): draw.one_of(0.05, [0, 0.1]) for order in orders},
        "power": changes["power"],
        "reactive_power": draw.one_of(0, [-rating / 2, rating / 2]),
        "steps": [{"time": time} | some(*changes) for time in draw.instants(draw.one_of(0, 1, 3), dt)],
        "faults": [fault() for _ in range(draw.one_of(0, 1, 3))],
    }


def _on_a_grid(draw, settings):
    circuit = settings["circuit"]
    settings = {key: value for key, value in settings.items() if key != "load"}
    if draw.chance(0.4):
        settings |= {"circuit": circuit | {"c": 0, "r_c": 0}, "off_mode": "diodes"}
    elif not circuit["l2"] + circuit["l_line"]:
        settings["circuit"] = circuit | {"l_line": draw.about(2e-4)}
    settings |= {
        "grid": _draw_grid(draw, 1 / settings["control_rate"]),
        # Some peaks pass the rails, so that the legs' diodes rectify.
        "reference": {
            "peak": circuit["u_dc"] * draw.about(0.8, factor=1.6),
            "angles": draw.one_of([0, -120, 120], [30, 150, 270]),
        },
        "random_start": draw.chance(0.7),
    }
    return _with_three_levels(draw, settings) if draw.chance(0.5) else settings


def _three_levels_with_loads(draw, settings):
    """Token resistances are left to the two-level family: between bridges, a rare one stalls the solver."""
    for load in settings["load"].get("loads", []):
        if load.get("rectifier", {}).get("r_series"):
            load["rectifier"]["r_series"] = max(load["rectifier"]["r_series"], 1e-3)
    return _with_three_levels(draw, settings)


# What each makes of the drawn settings. A grid has two levels or three, and the others have loads.
FAMILIES = {
    "two-level": lambda _, settings: settings,
    "three-level": _three_levels_with_loads,
    "grid": _on_a_grid,
}


def random_case(seed, family="two-level"):
    """Settings that are accepted, and actions of shape (STEPS, MEMBERS, 3)."""
    draw = Draws(seed if family == "two-level" else [seed, *family.encode()])
    while True:
        settings = FAMILIES[family](draw, _draw_settings(draw))
        try:
            _build(settings)
            break
        except ValueError as error:
            if not any(cause in str(error) for cause in ("two bridges", "no limit to the current")):
                raise
    choices = np.arange(-5, 6) / 5 if settings["action"] == "duty" else np.arange(3)
    actions = draw.generator.choice(choices, (STEPS, MEMBERS, 3))
    # Members hold their actions for longer and longer, which rings the filter and lets legs block.
    for member in range(MEMBERS):
        hold = 2**member
        actions[:, member] = actions[::hold, member].repeat(hold, axis=0)
    while _midpoint_nears_a_rail(settings, actions):
        settings["dc_link"]["capacitance"] *= 2
    return settings, actions


def _midpoint_nears_a_rail(settings, actions):
    """There the episode would end, and sooner in the finer runs."""
    if "capacitance" not in settings["dc_link"]:
        return False
    run = _run(settings, actions, _everything)
    return (np.abs(run["v_mid"]) > 0.8 * run["u_dc"].min(axis=0)).any()


def _build(settings):
    with warnings.catch_warnings(action="ignore"):
        return make_vec("Nominal", MEMBERS, diagnostics=True, max_episode_steps=-1, **settings)


def _run(settings, actions, read):
    """What `read` gives for the environments, their observations and `info` at each instant, stacked."""
    envs = _build(settings)
    rows = [read(envs, *envs.reset(seed=0))]
    for action in actions:
        observations, *_, info = envs.step(action)
        rows.append(read(envs, observations, info))
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def _fine_levels(settings, actions):
    """Each leg's level in each fine step, or NaN while it is off, with the modulator worked out in the tests."""
    middles = (np.arange(STEPS * FINE) + 0.5) / FINE
    legs = []
    for own in actions.reshape(STEPS, -1).T:
        times, levels = np.array(gate_signals.commands({"levels": 2} | settings, own), float).T
        legs.append(levels[np.searchsorted(times, middles) - 1])
    return np.transpose(legs).reshape(-1, MEMBERS, 3)


def _switch_actions(levels):
    return np.select([levels == 1, levels == -1], [0, 1], 2)


def _visible(envs, observations, info):
    """i1, i2, v_c and v_out, and then what the sensors show of them. Then any v_mid and its reading."""
    measured = (observations * envs.observation_units).reshape(MEMBERS, 3, -1)
    columns = [info["state"], info["v_out"][..., None], measured[..., :4]]
    if "v_mid" in info:
        columns += [np.broadcast_to(info["v_mid"][:, None, None], (MEMBERS, 3, 1)), measured[..., 4:5]]
    return {"state": np.concatenate(columns, axis=-1)}


def _everything(envs, observations, info):
    plant = envs._batch.cohorts[0][0]
    return _visible(envs, observations, info) | {
        "u_dc": plant.units["u_dc"].copy(),
        "v_grid": info.get("v_grid", np.zeros((MEMBERS, 3))),
        "v_mid": info.get("v_mid", np.zeros(MEMBERS)),
        "memory": State(*plant.state).parts.copy(),
    }


def _stores(settings, memory):
    """Every inductor's current and henries, capacitor's voltage and farads, and load's state and ohms."""
    tables = _build(settings)._batch.upcoming
    counts, branches = tables.counts, tables.branches

    def piece(name, chosen):
        return PART.read(name, counts, memory)[..., chosen].reshape(len(memory), MEMBERS, -1)

    inductive, loads = np.flatnonzero(branches["current"] >= 0), np.flatnonzero(branches["load"] >= 0)
    capacitors = np.arange(counts.inductors, counts.first_wave)
    per_farad = piece("inv_c", capacitors)  # zero for an L filter's, and for a stiff midpoint
    is_leg = np.tile(inductive < counts.legs, counts.parts)
    return {
        "amperes": piece("z", branches["current"][inductive]),
        "henries": piece("l", inductive),
        "series_ohms": piece("r", inductive),
        "is_leg": is_leg,
        # The share of its henries that saturates. An L filter's leg holds the line's and the grid's too.
        "cored": is_leg if settings["circuit"]["c"] else piece("cored", np.arange(counts.legs)),
        "volts": piece("z", capacitors),
        "farads": 1 / np.where(per_farad, per_farad, np.inf),
        "is_bridge": np.tile(np.isin(capacitors, branches["source"][loads]), counts.parts),
        "v_load": piece("outputs", OUTPUTS * np.arange(counts.legs) + OUTPUT_V_LOAD),
        "connected": piece("enabled", loads),
        "ohms": piece("r", loads),
    }


def _before_and_after(values):
    """The greatest magnitude at either end of each step."""
    largest = np.abs(values).max(axis=-1)
    return np.maximum(largest[:-1], largest[1:])


def _disagreement(settings, states, expected):
    """Over a millionth of the peak, or with saturation 0.5%. Spikes of currents cut into a megohm are left out."""
    i1, i2, volts = np.maximum(np.abs(expected[..., :3]).max(axis=(0, 1, 2)), [0, 0, 1])
    if "grid" in settings:  # an L filter has no v_c
        volts = max(volts, settings["reference"]["peak"])
    peaks = np.array([i1, max(i1, i2), volts, volts] * 2)  # the i2 of a bleeder is nothing beside i1
    peaks = np.append(peaks, np.abs(expected[..., len(peaks) :]).max(axis=(0, 1, 2), initial=1))
    allowed = (0.005 if settings.get("saturation") else 1e-6) * peaks
    return (np.abs(states - expected) / allowed)[np.abs(expected) < 10 * peaks].max()


def _touchiness(settings, actions, states):
    """What 0.2% more L1 changes, as a `_disagreement`. A filter that rings in saturation multiplies any error."""
    if not settings.get("saturation"):
        return 0.0
    circuit = settings["circuit"] | {"l1": 1.002 * settings["circuit"]["l1"]}
    return _disagreement(settings, _run(settings | {"circuit": circuit}, actions, _visible)["state"], states)


def _saturated(settings, currents):
    """For L1 at these currents: its flux and its energy over the unsaturated inductance, and its least share."""
    if not settings.get("saturation"):
        return currents, currents**2 / 2, 1.0
    root = np.sqrt(1 / settings["saturation"]["remaining"] - 1) / settings["saturation"]["current"]
    bent = currents.clip(-3 / root, 3 / root)  # beyond which a tenth remains
    flux = np.arctan(root * bent) / root + 0.1 * (currents - bent)
    energy = np.log1p((root * bent) ** 2) / (2 * root**2) + 0.1 * (currents**2 - bent**2) / 2
    return flux, energy, 1 / (1 + (root * bent).max() ** 2 + (root * bent).min() ** 2)


def _most_volts(settings, fine, stores):
    """For each step, a bound on what two legs, four capacitors, a grid and the series resistances put in a loop."""
    series = sum(settings["circuit"][name] for name in ("r1", "r2", "r_c", "r_line"))
    amperes = _before_and_after(np.abs(fine["state"][..., :2]).max(axis=-1))
    sources = fine["u_dc"][:-1] + _before_and_after(fine["v_grid"])
    return 2 * sources + 4 * _before_and_after(stores["volts"]) + 2 * series * amperes


def _jumps(settings, levels, span, fine, stores):
    """The greatest change of an inductor's flux whose path is not cut, over what the voltages can cause."""
    volts = _most_volts(settings, fine, stores) + 2 * _before_and_after(stores["v_load"])
    own_drop = stores["series_ohms"][:-1] * np.abs(stores["amperes"][:-1])
    cored, amperes = stores["cored"], stores["amperes"]
    linked = cored * _saturated(settings, amperes)[0] + (1 - cored) * amperes
    flux = np.abs(np.diff(linked, axis=0)) * stores["henries"][1:]
    jumps = flux / (span * (volts[..., None] + own_drop))

    # A load that drops or grows cuts a path, at once or within the next step. So does the paper's reset.
    connects = np.diff(stores["connected"], axis=0)
    cut = ((connects < 0) | ((connects == 0) & (np.diff(stores["ohms"], axis=0) > 0))).any(axis=-1)
    cut[1:] |= cut[:-1].copy()
    if settings.get("levels") == 3 and "load" in settings:
        cut[:] = True  # the solver then gives no v_load to bound the others by
    resets = np.isnan(levels) & (settings["off_mode"] == "reset")
    legs, others = jumps[..., stores["is_leg"]], jumps[..., ~stores["is_leg"]]
    return max(legs[~resets].max(), others[~cut].max(initial=0))


def _mid_step(values):
    return (values[:-1] + values[1:]) / 2


def _charge_error(settings, span, fine, stores):
    """For each step, a bound on what a trapezoid misses of the charges that the legs pass."""
    least_l1 = stores["henries"][1:, :, stores["is_leg"]] * _saturated(settings, fine["state"][..., 0])[2]
    return _most_volts(settings, fine, stores) * (1 / least_l1).sum(axis=-1) * span**2 / 4


def _from_the_grid(span, fine):
    """The energy that it supplies in each step, and a bound on the error. Its EMF may jump at a step's end."""
    emf, i2 = fine["v_grid"], fine["state"][..., 1]
    error = np.abs(np.diff(emf, axis=0) * _mid_step(i2)) + np.abs(emf[:-1] * np.diff(i2, axis=0)) / 2
    return -span * (emf[:-1] * _mid_step(i2)).sum(axis=-1), span * error.sum(axis=-1)


def _created_energy(settings, levels, span, fine, stores):
    """The most that a step stores beyond what the switches and a grid supply, over the error of that sum."""
    charged = np.diff(stores["farads"] * stores["volts"] ** 2 / 2, axis=0)
    connects = (np.diff(stores["connected"], axis=0) > 0).any(axis=-1)
    charged[connects[..., None] & stores["is_bridge"]] = 0  # a bridge brings its own charge
    cored, amperes = stores["cored"], stores["amperes"]
    per_henry = cored * _saturated(settings, amperes)[1] + (1 - cored) * amperes**2 / 2
    fluxed = np.diff(stores["henries"] * per_henry, axis=0)

    i1, u_dc = _mid_step(fine["state"][..., 0]), fine["u_dc"][:-1]
    from_link = span * u_dc * np.nansum(levels * i1, axis=-1)  # diodes supply none
    from_grid, grid_error = _from_the_grid(span, fine)
    error = u_dc * _charge_error(settings, span, fine, stores) + grid_error
    return ((charged.sum(axis=-1) + fluxed.sum(axis=-1) - from_link - from_grid) / error).max()


def _lost_charge(settings, levels, span, fine, stores):
    """The most that the midpoint's charge departs from what the legs on the rails pass, over that sum's error."""
    if "capacitance" not in settings["dc_link"]:
        return np.inf if fine["v_mid"].any() else 0.0
    i1 = fine["state"][..., 0]
    gained = 2 * settings["dc_link"]["capacitance"] * np.diff(fine["v_mid"], axis=0)
    passed = span * (np.abs(levels) * _mid_step(i1)).sum(axis=-1)  # NaN until the first command
    changes = (np.diff(levels, axis=0, prepend=np.nan) != 0).sum(axis=-1)
    in_dead_times = settings["dead_time"] * changes * _before_and_after(i1)
    return np.nanmax(np.abs(gained - passed) / (_charge_error(settings, span, fine, stores) + in_dead_times))


def _halved_actions(settings, actions):
    """The rail-to-rail rule holds the midpoint for one period, so it is applied before that is halved."""
    if settings["action"] == "switches":
        actions = _switch_actions(_fine_levels(settings | {"delay": 0}, actions)[::FINE])
    return actions.repeat(2, axis=0)


def _fine_case(settings, actions):
    """Switch actions at FINE times the rate that do the same. They hold the delay too, if legs can be off."""
    delay = settings["delay"] if settings.get("levels") == 3 else 0
    levels = _fine_levels(settings | {"delay": settings["delay"] - delay}, actions)
    fine = settings | {"control_rate": FINE * settings["control_rate"], "action": "switches", "delay": delay}
    if "load" in settings:
        # A parallel load always takes the coupled solver, whose memory holds the loads' own states.
        fine["load"] = {"kind": "parallel", "loads": [settings["load"]]}
    return fine, _switch_actions(levels)


def breaches(settings, actions):
    """For each law, the worst deviation over what is allowed. None may pass 1."""
    rate = settings["control_rate"]
    whole = _run(settings, actions, _visible)["state"]
    halved = _run(settings | {"control_rate": 2 * rate}, _halved_actions(settings, actions), _visible)[
        "state"
    ]
    fine_settings, fine_actions = _fine_case(settings, actions)
    fine = _run(fine_settings, fine_actions, _everything)
    levels, stores = _fine_levels(settings, actions), _stores(fine_settings, fine["memory"])
    history = (settings, levels, 1 / (FINE * rate), fine, stores)
    allowance = 1 + _touchiness(settings, actions, whole)
    return {
        "halved step": _disagreement(settings, halved[::2], whole) / allowance,
        "fine step": _disagreement(settings, fine["state"][::FINE], whole) / allowance,
        "jumps": _jumps(*history),
        "created energy": _created_energy(*history),
        "lost charge": _lost_charge(*history),
    }
