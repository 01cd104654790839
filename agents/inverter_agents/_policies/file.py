"""Policy files: a NumPy .npz archive of weights and JSON metadata. Nothing in it is pickled."""

import io
import json
import zipfile
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from inverter_agents._features.duty_inputs import CONTEXT, MAX_MEMORY, SENSORS, Blueprint
from inverter_agents._features.formulas import CONSTANTS
from inverter_agents._features.ranges import RANGES, outside
from inverter_agents._features.sets import FEATURE_SETS, feature_constants
from inverter_agents._programs.network import Layer
from inverter_gym import InverterEnv, __version__
from inverter_gym._internal import as_json, checks
from inverter_gym.control import Nominal

FORMAT, DUTY_FORMAT = "inverter-gym-policy", "inverter-gym-duty-policy"
_VERSIONS = {FORMAT: 1, DUTY_FORMAT: 1}
MAX_MEGABYTES = 50


@dataclass(frozen=True)
class PolicyFile:
    """A ReLU network from a group's features to the scores of its choices.

    That of a duty policy goes from a phase's inputs to its outputs, and has a linear `shortcut` beside it.
    """

    layers: list[Layer]
    metadata: dict[str, Any]
    shortcut: np.ndarray | None = None

    @classmethod
    def create(
        cls,
        layers: list[Layer],
        features: str,
        nominal: Nominal,
        training: dict[str, Any],
        drawn: bool = False,
    ) -> "PolicyFile":
        metadata = _metadata(
            FORMAT, nominal, training, features=features, constants=feature_constants(nominal)
        )
        if drawn:
            metadata["ranges"] = {name: list(bounds) for name, bounds in RANGES[nominal.wiring].items()}
        return cls(layers, metadata)

    @classmethod
    def for_duties(
        cls, layers: list[Layer], shortcut: np.ndarray, nominal: Nominal, training: dict[str, Any]
    ) -> "PolicyFile":
        blueprint = as_json(asdict(Blueprint.of(nominal)))
        return cls(layers, _metadata(DUTY_FORMAT, nominal, training, blueprint=blueprint), shortcut)

    @property
    def blueprint(self) -> Blueprint:
        """Of a duty policy."""
        return Blueprint(
            **self.metadata["blueprint"] | {"sensors": tuple(self.metadata["blueprint"]["sensors"])}
        )

    def cautions_on(self, here: Nominal) -> list[str]:
        """Where this circuit and hardware are not what the policy was trained on."""
        found = []
        if "ranges" in self.metadata:
            if beyond := outside(self.metadata["ranges"], here):
                found.append(f"this circuit is outside the range that the policy was trained on: {beyond}")
        elif changed := plant_differences(self.metadata["plant"], here):
            found.append(f"the policy was trained on a different circuit: {changed}")
        if unmet := unfamiliar_hardware(self.metadata.get("hardware", {}), here):
            found.append(f"the policy was not trained with this hardware: {unmet}")
        return found

    def contents(self) -> bytes:
        arrays: dict[str, Any] = {"metadata": np.frombuffer(json.dumps(self.metadata).encode(), np.uint8)}
        for index, (weight, bias) in enumerate(self.layers):
            arrays |= {f"weight_{index}": weight, f"bias_{index}": bias}
        if self.shortcut is not None:
            arrays["shortcut"] = self.shortcut
        file = io.BytesIO()
        np.savez(file, **arrays)
        return file.getvalue()

    @classmethod
    def read(cls, path: Path) -> "PolicyFile":
        try:
            arrays = read_arrays(path, MAX_MEGABYTES)
            metadata = json.loads(arrays["metadata"].tobytes())
            kind = checks.choice("format", metadata["format"], _VERSIONS)
            if checks.integer("format_version", metadata["format_version"]) > _VERSIONS[kind]:
                raise ValueError(f"it has format version {metadata['format_version']}; upgrade inverter-gym")
            if metadata["observation_names"] != list(InverterEnv.observation_names):
                raise ValueError("it was made for another observation layout")
            count = sum(name.startswith("weight_") for name in arrays)
            layers = [(arrays[f"weight_{index}"], arrays[f"bias_{index}"]) for index in range(count)]
            file = cls(layers, metadata, arrays["shortcut"] if kind == DUTY_FORMAT else None)
            _check(file)
        except (KeyError, TypeError, AttributeError) as error:
            raise ValueError(f"cannot use the policy file {path}: it is incomplete ({error})") from None
        except ValueError as error:
            raise ValueError(f"cannot use the policy file {path}: {error}") from None
        return file


def _metadata(kind: str, nominal: Nominal, training: dict[str, Any], **own: Any) -> dict[str, Any]:
    metadata = {
        "format": kind,
        "format_version": _VERSIONS[kind],
        "version": __version__,
        "observation_names": list(InverterEnv.observation_names),
        **own,
        "plant": plant_description(nominal),
        "training": training,
    }
    hardware = hardware_description(nominal)
    return metadata | {"hardware": hardware} if hardware else metadata


def plant_description(nominal: Nominal) -> dict[str, Any]:
    """The nominal values that a policy is tied to."""
    circuit = {name: value for name, value in vars(nominal.circuit).items() if name != "r_load"}
    return circuit | {name: getattr(nominal, name) for name in ("control_rate", "delay", "off_mode")}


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


def read_arrays(path: Path, max_megabytes: float) -> dict[str, np.ndarray]:
    try:
        with zipfile.ZipFile(path) as archive:
            too_large = sum(member.file_size for member in archive.infolist()) > max_megabytes * 1e6
        if not too_large:
            with np.load(path, allow_pickle=False) as file:
                return dict(file)
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        ValueError,
        MemoryError,
        NotImplementedError,
        RuntimeError,
    ):
        raise ValueError("it is truncated, damaged, or not an archive of plain arrays") from None
    raise ValueError(f"it is larger than the limit of {max_megabytes:g} MB")


def _check(file: PolicyFile) -> None:
    metadata = file.metadata
    if file.shortcut is None:
        _check_switching(file.layers, metadata)
    else:
        _check_duties(file, file.shortcut)
    parts = metadata["plant"], metadata["training"], metadata.get("hardware", {})
    if not all(isinstance(part, dict) for part in parts):
        raise ValueError("its metadata is malformed")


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


def _check_duties(file: PolicyFile, shortcut: np.ndarray) -> None:
    blueprint = file.blueprint
    checks.choice("its wiring", blueprint.wiring, RANGES)
    for name in blueprint.sensors:
        checks.choice("each of its sensors", name, SENSORS)
    for name in ("u_dc", "c", "omega", "amperes", "volts", "carrier_frequency"):
        checks.positive(f"its constant {name}", getattr(blueprint, name))
    checks.number("its current_limit", blueprint.current_limit)
    memory = checks.integer("the size of its memory", len(shortcut) - blueprint.heads, high=MAX_MEMORY)
    ends = blueprint.signal_count + CONTEXT + memory, blueprint.heads + memory
    _check_layers(file.layers, *ends)
    _check_layers([(shortcut, np.zeros(len(shortcut), np.float32))], *ends)


def _check_switching(layers: list[Layer], metadata: dict[str, Any]) -> None:
    features = FEATURE_SETS[checks.choice("its feature set", metadata["features"], FEATURE_SETS)]
    _check_layers(layers, features.count, features.choices)
    for name, bounds in checks.section("its ranges", metadata.get("ranges"), RANGES[features.wiring]).items():
        for bound in checks.items(name, bounds, 2):
            checks.number(name, bound)
    for name in CONSTANTS:
        check = checks.number if name in ("l2", "delayed", "diodes", "dead_time") else checks.positive
        check(f"its constant {name}", metadata["constants"][name])
