"""The plant and hardware that a policy was trained on, and how another differs from them."""

from typing import Any

from inverter_gym.control import Nominal


def plant_description(nominal: Nominal) -> dict[str, Any]:
    """The nominal values that a policy is tied to."""
    circuit = {name: value for name, value in vars(nominal.circuit).items() if name != "r_load"}
    plant = circuit | {name: getattr(nominal, name) for name in ("control_rate", "delay", "off_mode")}
    if nominal.grid is None:
        return plant
    return plant | {
        "grid voltage": nominal.reference.peak,
        "grid frequency": nominal.reference.frequency,
        "rating": nominal.grid.rating,
        "switching budget": nominal.switching_budget,
        "link capacitance": nominal.link_capacitance,
    }


def plant_differences(trained: dict[str, Any], nominal: Nominal) -> str:
    """How a file's plant differs from this one, in words; empty if it does not."""
    here, trained = plant_description(nominal), {"r1": 0.0, "r2": 0.0, "r_c": 0.0} | trained
    changed = [
        f"{name} {trained.get(name)}, here {value}"
        for name, value in here.items()
        if trained.get(name) != value
    ]
    if isinstance(trained.get("u_dc"), float) and trained["u_dc"] != here["u_dc"]:
        changed.append(f"so a whole link of {2 * trained['u_dc']:g} V, here {nominal.circuit.u_link:g} V")
    return "; ".join(changed)


def hardware_description(nominal: Nominal) -> dict[str, str]:
    """In words, how the sensors and L1 are not ideal."""
    found = {}
    for kind, unit in (("voltage", "V"), ("current", "A")):
        sensor, units = getattr(nominal.sensors, kind), {"gain": "", "bandwidth": " Hz"}
        faults = [
            f"{name} {value:g}{units.get(name, f' {unit}')}" for name, value in vars(sensor).items() if value
        ]
        if faults:
            found[kind] = f"{kind} sensors with {', '.join(faults)}"
    if missing := nominal.sensors.missing:
        found["missing"] = f"a stand-in for {', '.join(missing)}"
    if saturation := nominal.saturation:
        found["saturation"] = f"{saturation.remaining:.0%} of L1 left at {saturation.current:g} A"
    if nominal.spread.delay:
        found["delay"] = f"a delay that varies by {nominal.spread.delay:.0%}"
    return found


def unfamiliar_hardware(trained: dict[str, str], nominal: Nominal) -> str:
    """What of this hardware a policy did not meet in training, in words; empty if nothing."""
    here = hardware_description(nominal)
    return "; ".join(words for name, words in here.items() if trained.get(name) != words)
