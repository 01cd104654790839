"""Whether a policy file's arrays and metadata fit together. Each check raises ValueError with the cause."""

from typing import Any

import numpy as np

from inverter_agents._features import product_range, traits
from inverter_agents._features.formulas import CONSTANTS
from inverter_agents._features.plain_inputs import MAX_MEMORY, SENSORS
from inverter_agents._features.ranges import RANGES
from inverter_agents._features.sets import FEATURE_SETS
from inverter_agents._policies.scaling import Network, fullest, slices
from inverter_agents._programs.network import Layer
from inverter_gym._internal import checks


def check_switching(layers: list[Layer], metadata: dict[str, Any]) -> None:
    features = FEATURE_SETS[checks.choice("its feature set", metadata["features"], FEATURE_SETS)]
    _check_layers(layers, features.count, features.choices)
    _check_spans("its ranges", metadata.get("ranges"), RANGES[features.wiring])
    for name in CONSTANTS:
        may_be_zero = name in ("l2", "delayed", "diodes", "dead_time") or (name == "c" and features.on_grid)
        check = checks.number if may_be_zero else checks.positive
        check(f"its constant {name}", metadata["constants"][name])


def check_duties(network: Network, metadata: dict[str, Any]) -> None:
    blueprint = network.blueprint
    checks.choice("its wiring", blueprint.wiring, RANGES)
    for name in blueprint.sensors:
        checks.choice("each of its sensors", name, SENSORS)
    for name in ("u_dc", "c", "omega", "amperes", "volts", "carrier_frequency"):
        checks.positive(f"its constant {name}", getattr(blueprint, name))
    checks.number("its current_limit", blueprint.current_limit)
    checks.positive("its control_rate", metadata["plant"]["control_rate"])
    _check_recurrent(network)


def check_scaling(layers: list[Layer], shortcut: np.ndarray, metadata: dict[str, Any]) -> None:
    action = checks.choice("its action", metadata["action"], product_range.RANGES)
    blueprint = fullest(checks.choice("its wiring", metadata["wiring"], RANGES), action)
    _check_spans("its ranges", metadata["ranges"], product_range.RANGES[action])
    _check_spans("its traits", metadata["traits"], traits.SPANS[action], least=-np.inf)  # one is a logarithm
    count = 1 + len(metadata["traits"])
    if any(array.shape[:1] != (count,) for layer in [*layers, (shortcut,)] for array in layer):
        raise ValueError("its arrays do not have one slice for each trait")
    for network in slices(blueprint, layers, shortcut):
        _check_recurrent(network)


def _check_recurrent(network: Network) -> None:
    blueprint, layers, shortcut = network
    memory = checks.integer("the size of its memory", network.memory, high=MAX_MEMORY)
    ends = len(blueprint.input_names) + memory, blueprint.heads + memory
    _check_layers(layers, *ends)
    _check_layers([(shortcut, np.zeros(len(shortcut), np.float32))], *ends)


def _check_spans(what: str, spans: Any, known: Any, least: float = 0.0) -> None:
    for name, bounds in checks.section(what, spans, known).items():
        low, high = (checks.number(name, bound, least) for bound in checks.items(name, bounds, 2))
        if low > high:
            raise ValueError(f"the span of {name} ends before it begins")


def _check_layers(layers: list[Layer], inputs: int, outputs: int) -> None:
    width = inputs
    for weight, bias in layers:
        if bias.ndim != 1 or len(bias) == 0 or weight.shape != (len(bias), width):
            raise ValueError("its layers do not fit together")
        if any(array.dtype != np.float32 or not np.isfinite(array).all() for array in (weight, bias)):
            raise ValueError("its weights are not finite float32 values")
        width = len(bias)
    if width != outputs or not layers:
        raise ValueError(f"its last layer does not have {outputs} outputs")
