"""Reading Stable-Baselines3's files and rl-zoo3's run folders, all of which can hold code."""

import inspect
import json
import os
import pickle
import warnings
import zipfile
from pathlib import Path
from typing import Any

import gymnasium
import yaml

from inverter_gym._config.parse import parse_settings
from inverter_gym._envs.scenarios import find_spec
from inverter_gym._envs.spaces import CARRIER, UNITS, Conditions, conditions_of
from inverter_gym._policies.last_seen import LastSeen
from inverter_gym._policies.sb3_model import MAYBE_NORMALISED, Model
from inverter_gym._support.cautions import Cautions
from inverter_gym._support.lazy import require_extra

_NEEDED = ("policy_class", "policy_kwargs", "observation_space", "action_space", "use_sde")
_LAST_SEEN = ("_last_obs", "_last_original_obs")
# All the settings on which the conditions depend.
_CONDITIONING = ("circuit", "reference", "control_rate", "action", UNITS, CARRIER)


def is_saved_model(path: Path) -> bool:
    if path.is_dir() or path.suffix.lower() == ".zip":
        return True
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "policy.pth" in archive.namelist()


def load_model(path: Path, allow_pickle: bool, vecnormalize: Any = None) -> Model:
    """`vecnormalize` is the path of the statistics, or False if the observations had none."""
    run = _zoo_folder(path if path.is_dir() else path.parent)
    if path.is_dir():
        if run is None:
            raise ValueError(f"{path} is a folder, but no rl-zoo3 run: those end in _1, _2 and so on")
        final = path / f"{run.name}.zip"
        if not final.exists():
            raise ValueError(f"the run {path} did not finish; name one of its models, such as best_model.zip")
        path = final
    if not allow_pickle:
        raise ValueError(
            f"loading the Stable-Baselines3 model {path} unpickles it, which can run any code; "
            "if you trust the file, pass --allow-pickle (allow_pickle=True in Python)"
        )
    require_extra("agents")
    network, seen = _read_network(path)
    config, arguments = ({}, {}) if run is None else _zoo_settings(run)
    normalised = seen.normalised
    if normalised is None and run is not None:
        normalised = bool(config.get("normalize"))
    if vecnormalize is None and run is not None and (run / "vecnormalize.pkl").exists():
        vecnormalize = run / "vecnormalize.pkl"
    if vecnormalize is None and normalised:
        raise ValueError(
            f"{path} was trained inside VecNormalize, whose statistics are saved apart; name their file, "
            f"as in {path}:vecnormalize=vecnormalize.pkl, or vecnormalize=false if it had norm_obs=False"
        )
    normaliser = None if vecnormalize is None or vecnormalize is False else _read_statistics(vecnormalize)
    return Model(
        network,
        normaliser,
        _zoo_wrappers(path, config),
        environment=_zoo_conditions(config, arguments),
        last_seen=seen,
        doubts=(MAYBE_NORMALISED,) * (vecnormalize is None and normalised is None),
    )


def _read_network(path: Path) -> tuple[Any, LastSeen]:
    """The policy alone, which needs no knowledge of the algorithm."""
    import torch
    from stable_baselines3.common.save_util import json_to_data

    try:
        with zipfile.ZipFile(path) as archive:
            record = json.loads(archive.read("data"))
            with archive.open("policy.pth") as file:
                weights = torch.load(file, map_location="cpu", weights_only=True)
        needed = json.dumps({key: record[key] for key in _NEEDED if key != "use_sde" or key in record})
    except (zipfile.BadZipFile, KeyError, ValueError, RuntimeError, pickle.UnpicklingError):
        raise ValueError(f"{path} is not a whole Stable-Baselines3 model") from None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Could not deserialize")  # which would drop the entry
            data = json_to_data(needed)
    except (ImportError, UserWarning) as error:
        cause = str(error).rpartition("Exception: ")[2]
        raise ValueError(f"{path} needs code that cannot be imported here: {cause}") from None

    kind, options = data["policy_class"], dict(data["policy_kwargs"])
    options.pop("device", None)
    taken = {name for base in kind.__mro__[:-1] for name in inspect.signature(base.__init__).parameters}
    if data.get("use_sde"):
        options["use_sde"] = True
    schedule = [lambda _: 0.0] if "lr_schedule" in taken else []
    with torch.random.fork_rng(devices=[]):
        network = kind(data["observation_space"], data["action_space"], *schedule, **options)
    network.load_state_dict(weights)
    last = json_to_data(json.dumps({key: record.get(key) for key in _LAST_SEEN}))
    given, original = map(last.get, _LAST_SEEN)
    return network, LastSeen(given, original, off_policy="buffer_size" in record)


def _read_statistics(path: Any) -> Any:
    from stable_baselines3.common.vec_env import VecNormalize

    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"vecnormalize must be the path of the statistics, or false; got {path!r}")
    try:
        normaliser = pickle.loads(Path(path).expanduser().read_bytes())
    except (pickle.UnpicklingError, EOFError, AttributeError, IndexError):
        normaliser = None
    if not isinstance(normaliser, VecNormalize):
        raise ValueError(f"{path} is not a whole file from VecNormalize.save")
    return normaliser


def _zoo_folder(folder: Path) -> Path | None:
    """rl-zoo3 names a run ID_N, and keeps its settings and statistics in a folder ID within it."""
    found = [path.parent for path in folder.glob("*/args.yml") if path.with_name("config.yml").exists()]
    return found[0] if len(found) == 1 else None


def _zoo_settings(run: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Its hyperparameters and its command line, read as rl-zoo3 reads them: the caller has allowed code."""
    try:
        config, arguments = (
            yaml.unsafe_load((run / name).read_text("utf-8")) or {} for name in ("config.yml", "args.yml")
        )
    except yaml.YAMLError as error:
        raise ValueError(f"cannot read the settings of the run {run.parent}: {error}") from None
    return config, arguments


def _zoo_conditions(config: dict[str, Any], arguments: dict[str, Any]) -> Conditions | None:
    try:
        spec = find_spec(arguments.get("env", ""))
    except ValueError:  # no run, or an id that is not registered here
        return None
    kwargs = spec.kwargs | (arguments.get("env_kwargs") or config.get("env_kwargs") or {})
    with Cautions().collect():  # warnings about that environment are not about this result
        return conditions_of(parse_settings({key: kwargs[key] for key in _CONDITIONING if key in kwargs}))


def _zoo_wrappers(model: Path, config: dict[str, Any]) -> tuple[Any, ...]:
    if config.get("vec_env_wrapper"):
        raise ValueError(f"the run {model.parent} has a vec_env_wrapper, which cannot be rebuilt here")
    if not config.get("env_wrapper"):
        return ()

    # Importing rl-zoo3 replaces Gymnasium's TimeLimit for every later environment.
    homes = (gymnasium.wrappers, gymnasium.wrappers.common)
    time_limit = gymnasium.wrappers.TimeLimit
    from rl_zoo3.utils import get_wrapper_class

    for home in homes:
        vars(home)["TimeLimit"] = time_limit

    wrapper = get_wrapper_class(config)
    return () if wrapper is None else (wrapper,)
