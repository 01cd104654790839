"""Random valid circuits under random gates and duties, and the laws that every one of them must obey.

Whatever is added to the plant gets a draw in `_draw_settings`.
"""

import warnings

import numpy as np

from inverter_gym._plant.network.layout import OUTPUT_V_LOAD, OUTPUTS, PART, State
from support import make_vec

STEPS, MEMBERS = 80, 4
FINE = 20  # steps of the fine run in each period. Duties and delays are drawn so that all edges fall on them
GATES = np.array([1, -1, 0])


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


def random_case(seed):
    """Settings that are accepted, and actions of shape (STEPS, MEMBERS, 3)."""
    draw = Draws(seed)
    while True:
        settings = _draw_settings(draw)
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
    return settings, actions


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


def _fine_modes(settings, actions):
    """The switches' modes in each fine step, with the modulator and the delay worked out here."""
    modes = actions.repeat(FINE, axis=0)
    if settings["action"] == "duty":
        half_carrier = round(FINE * settings["control_rate"] / settings["carrier_frequency"] / 2)
        steps = np.arange(len(modes))
        held = modes[steps - steps % half_carrier]
        carrier = np.abs((steps + 0.5) / half_carrier % 2 - 1)
        modes = (carrier[:, None, None] > (1 + held) / 2).astype(int)
    late = round(settings["delay"] * settings["control_rate"] * FINE)
    return np.concatenate([np.full((late, MEMBERS, 3), 2), modes])[: len(modes)]


def _visible(envs, observations, info):
    """i1, i2, v_c and v_out, and then what the sensors show of them."""
    measured = (observations * envs.observation_units).reshape(MEMBERS, 3, -1)[..., :4]
    return {"state": np.concatenate([info["state"], info["v_out"][..., None], measured], axis=-1)}


def _everything(envs, observations, info):
    plant = envs._batch.cohorts[0][0]
    return _visible(envs, observations, info) | {
        "u_dc": plant.units["u_dc"].copy(),
        "memory": State(*plant.state).parts.copy(),
    }


def _stores(settings, memory):
    """Every inductor's current and henries, capacitor's voltage and farads, and load's state and ohms."""
    tables = _build(settings)._batch.upcoming
    counts, branches = tables.counts, tables.branches

    def piece(name, chosen):
        return PART.read(name, counts, memory)[..., chosen].reshape(len(memory), MEMBERS, -1)

    inductive, loads = np.flatnonzero(branches["current"] >= 0), np.flatnonzero(branches["load"] >= 0)
    capacitors = np.arange(counts.inductors, counts.states)
    return {
        "amperes": piece("z", branches["current"][inductive]),
        "henries": piece("l", inductive),
        "series_ohms": piece("r", inductive),
        "is_leg": np.tile(inductive < counts.legs, counts.parts),
        "volts": piece("z", capacitors),
        "farads": 1 / piece("inv_c", capacitors),
        "is_filter": np.tile(capacitors < counts.inductors + counts.legs, counts.parts),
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
    peaks = np.array([i1, max(i1, i2), volts, volts] * 2)  # the i2 of a bleeder is nothing beside i1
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
    """For each step, a bound on what two legs, four capacitors and the series resistances put in a loop."""
    series = sum(settings["circuit"][name] for name in ("r1", "r2", "r_c", "r_line"))
    amperes = _before_and_after(np.abs(fine["state"][..., :2]).max(axis=-1))
    return 2 * fine["u_dc"][:-1] + 4 * _before_and_after(stores["volts"]) + 2 * series * amperes


def _jumps(settings, modes, span, fine, stores):
    """The greatest change of an inductor's flux whose path is not cut, over what the voltages can cause."""
    volts = _most_volts(settings, fine, stores) + 2 * _before_and_after(stores["v_load"])
    own_drop = stores["series_ohms"][:-1] * np.abs(stores["amperes"][:-1])
    linked = np.where(stores["is_leg"], _saturated(settings, stores["amperes"])[0], stores["amperes"])
    flux = np.abs(np.diff(linked, axis=0)) * stores["henries"][1:]
    jumps = flux / (span * (volts[..., None] + own_drop))

    # A load that drops or grows cuts a path, at once or within the next step. So does the paper's reset.
    connects = np.diff(stores["connected"], axis=0)
    cut = ((connects < 0) | ((connects == 0) & (np.diff(stores["ohms"], axis=0) > 0))).any(axis=-1)
    cut[1:] |= cut[:-1].copy()
    resets = (modes == 2) & (settings["off_mode"] == "reset")
    legs, others = jumps[..., stores["is_leg"]], jumps[..., ~stores["is_leg"]]
    return max(legs[~resets].max(), others[~cut].max(initial=0))


def _created_energy(settings, modes, span, fine, stores):
    """The most that a step stores beyond what the switches supply, over the error of that trapezoid."""
    charged = np.diff(stores["farads"] * stores["volts"] ** 2 / 2, axis=0)
    connects = (np.diff(stores["connected"], axis=0) > 0).any(axis=-1)
    charged[connects[..., None] & ~stores["is_filter"]] = 0  # a bridge brings its own charge
    per_henry = np.where(
        stores["is_leg"], _saturated(settings, stores["amperes"])[1], stores["amperes"] ** 2 / 2
    )
    fluxed = np.diff(stores["henries"] * per_henry, axis=0)

    i1, u_dc = fine["state"][..., 0], fine["u_dc"][:-1]
    supplied = span * u_dc * (GATES[modes] * (i1[:-1] + i1[1:]) / 2).sum(axis=-1)  # diodes supply none
    least_l1 = stores["henries"][1:, :, stores["is_leg"]] * _saturated(settings, i1)[2]
    error = u_dc * _most_volts(settings, fine, stores) * (1 / least_l1).sum(axis=-1) * span**2 / 4
    return ((charged.sum(axis=-1) + fluxed.sum(axis=-1) - supplied) / error).max()


def breaches(settings, actions):
    """For each law, the worst deviation over what is allowed. None may pass 1."""
    rate, modes = settings["control_rate"], _fine_modes(settings, actions)
    whole = _run(settings, actions, _visible)["state"]
    halved = _run(settings | {"control_rate": 2 * rate}, actions.repeat(2, axis=0), _visible)["state"]
    fine_settings = settings | {
        "control_rate": FINE * rate,
        "action": "switches",
        "delay": 0,
        # A parallel load always takes the coupled solver, whose memory holds the loads' own states.
        "load": {"kind": "parallel", "loads": [settings["load"]]},
    }
    fine = _run(fine_settings, modes, _everything)
    history = (settings, modes, 1 / (FINE * rate), fine, _stores(fine_settings, fine["memory"]))
    allowance = 1 + _touchiness(settings, actions, whole)
    return {
        "halved step": _disagreement(settings, halved[::2], whole) / allowance,
        "fine step": _disagreement(settings, fine["state"][::FINE], whole) / allowance,
        "jumps": _jumps(*history),
        "created energy": _created_energy(*history),
    }
