"""Policy files: a NumPy .npz archive of weights and JSON metadata. Nothing in it is pickled."""

import io
import json
import zipfile
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from inverter_agents._features import product_range, traits
from inverter_agents._features.plain_inputs import Blueprint
from inverter_agents._features.ranges import RANGES, outside
from inverter_agents._features.sets import FEATURE_SETS, feature_constants
from inverter_agents._policies import file_checks, scaling, trained_on
from inverter_agents._policies.scaling import Network
from inverter_agents._programs.network import Layer
from inverter_gym import InverterEnv, __version__
from inverter_gym._internal import as_json, checks, observation_names
from inverter_gym.control import Nominal, UnsupportedCircuit

FORMAT, DUTY_FORMAT = "inverter-gym-policy", "inverter-gym-duty-policy"
SCALING_FORMAT = "inverter-gym-scaling-policy"
_VERSIONS = {FORMAT: 1, DUTY_FORMAT: 1, SCALING_FORMAT: 1}
MAX_MEGABYTES = 50
_GRID_SETS = [name for name, features in FEATURE_SETS.items() if features.on_grid]
_OTHER_LAYOUT = "it was made for another observation layout"


@dataclass(frozen=True)
class PolicyFile:
    """A ReLU network from a group's features to the scores of its choices.

    That of a recurrent policy goes from a phase's inputs to its outputs, and has a linear `shortcut` beside
    it. A scaling policy is a recurrent one for many circuits, whose arrays begin with an axis of traits.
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
    def for_duties(cls, network: Network, nominal: Nominal, training: dict[str, Any]) -> "PolicyFile":
        metadata = _metadata(DUTY_FORMAT, nominal, training, blueprint=as_json(asdict(network.blueprint)))
        return cls(network.layers, metadata, network.shortcut)

    @classmethod
    def for_products(
        cls, layers: list[Layer], shortcut: np.ndarray, nominal: Nominal, training: dict[str, Any]
    ) -> "PolicyFile":
        """A scaling policy, with the wiring and the action of `nominal`."""
        spans = {"traits": traits.SPANS[nominal.action], "ranges": product_range.RANGES[nominal.action]}
        own = {"wiring": nominal.wiring, "action": nominal.action} | as_json(spans)
        return cls(layers, _metadata(SCALING_FORMAT, nominal, training, **own), shortcut)

    @property
    def scales(self) -> bool:
        return self.metadata["format"] == SCALING_FORMAT

    @property
    def action(self) -> str:
        if self.scales:
            return self.metadata["action"]
        return "switches" if self.shortcut is None else "duty"

    @property
    def blueprint(self) -> Blueprint:
        """Of a duty policy for one circuit."""
        return Blueprint(
            **self.metadata["blueprint"] | {"sensors": tuple(self.metadata["blueprint"]["sensors"])}
        )

    @property
    def wiring(self) -> str:
        """Of a recurrent policy."""
        return self.metadata["wiring"] if self.scales else self.blueprint.wiring

    def sensors_on(self, nominal: Nominal) -> tuple[str, ...]:
        """Those that a recurrent policy reads on this inverter."""
        if not self.scales:
            return self.blueprint.sensors
        return tuple(name for name in scaling.SENSORS if name not in nominal.sensors.missing)

    def network_on(self, nominal: Nominal) -> Network:
        """A recurrent policy's, as it runs on a circuit of its wiring and action."""
        assert self.shortcut is not None
        if not self.scales:
            return Network(self.blueprint, self.layers, self.shortcut)
        own = traits.traits(self.metadata["traits"], nominal)
        return scaling.fitted(self.layers, self.shortcut, own, nominal)

    def slices(self) -> list[Network]:
        """A scaling policy's constant network, and then one for each trait."""
        assert self.shortcut is not None
        return scaling.slices(scaling.fullest(self.wiring, self.action), self.layers, self.shortcut)

    def has_same_network(self, first: Nominal, second: Nominal) -> bool:
        """Whether a scaling policy comes out the same on both."""
        one, other = (
            (Blueprint.of(each, scaling.SENSORS), traits.traits(self.metadata["traits"], each).tolist())
            for each in (first, second)
        )
        return one == other

    def require_grid_like(self, here: Nominal) -> None:
        """A grid policy needs the observations and the kind of filter that it was trained on."""
        if self.metadata["observation_names"] != list(observation_names(here.block_names)):
            raise ValueError(f"cannot use this policy file: {_OTHER_LAYOUT}")
        trained, given = ("LCL" if c else "L" for c in (self.metadata["constants"]["c"], here.circuit.c))
        if trained != given:
            raise UnsupportedCircuit(
                f"the policy was trained with an {trained} filter on {here.levels}-level legs, and cannot "
                f"run an {given} filter; `inverter-gym train dagger` makes a policy for this circuit"
            )

    def cautions_on(self, here: Nominal) -> list[str]:
        """Where this circuit and hardware are not what the policy was trained on."""
        if self.scales:
            ways = "; ".join(product_range.outside(self.metadata["ranges"], here))
            caution = (
                f"this inverter is outside the range that the policy was trained on: {ways}. "
                "`inverter-gym train gradient` makes a PWM controller for it in a few minutes"
            )
            return [caution] if ways else []
        found = []
        if "ranges" in self.metadata:
            if beyond := outside(self.metadata["ranges"], here):
                found.append(f"this circuit is outside the range that the policy was trained on: {beyond}")
        elif changed := trained_on.plant_differences(self.metadata["plant"], here):
            found.append(f"the policy was trained on a different circuit: {changed}")
        if unmet := trained_on.unfamiliar_hardware(self.metadata.get("hardware", {}), here):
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
            on_grid = kind == FORMAT and metadata["features"] in _GRID_SETS  # see `require_grid_like`
            if metadata["observation_names"] != list(InverterEnv.observation_names) and not on_grid:
                raise ValueError(_OTHER_LAYOUT)
            count = sum(name.startswith("weight_") for name in arrays)
            layers = [(arrays[f"weight_{index}"], arrays[f"bias_{index}"]) for index in range(count)]
            file = cls(layers, metadata, None if kind == FORMAT else arrays["shortcut"])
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
        "observation_names": list(observation_names(nominal.block_names)),
        **own,
        "plant": trained_on.plant_description(nominal),
        "training": training,
    }
    hardware = trained_on.hardware_description(nominal)
    return metadata | {"hardware": hardware} if hardware else metadata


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
    parts = metadata["plant"], metadata["training"], metadata.get("hardware", {})
    if not all(isinstance(part, dict) for part in parts):
        raise ValueError("its metadata is malformed")
    if file.shortcut is None:
        file_checks.check_switching(file.layers, metadata)
    elif file.scales:
        file_checks.check_scaling(file.layers, file.shortcut, metadata)
    else:
        file_checks.check_duties(Network(file.blueprint, file.layers, file.shortcut), metadata)
