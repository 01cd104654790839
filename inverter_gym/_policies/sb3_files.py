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

from inverter_gym._policies.sb3_model import Model
from inverter_gym._support.lazy import require_extra

_NEEDED = ("policy_class", "policy_kwargs", "observation_space", "action_space", "use_sde")


def is_saved_model(path: Path) -> bool:
    if path.is_dir() or path.suffix.lower() == ".zip":
        return True
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "policy.pth" in archive.namelist()


def load_model(path: Path, allow_pickle: bool, vecnormalize: Any = None) -> Model:
    """`vecnormalize` is the path of the statistics, or False if the observations had none."""
    run = _zoo_settings(path if path.is_dir() else path.parent)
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
    network, was_normalised = _read_network(path)
    if vecnormalize is None and run is not None and (run / "vecnormalize.pkl").exists():
        vecnormalize = run / "vecnormalize.pkl"
    if vecnormalize is None and was_normalised:
        raise ValueError(
            f"{path} was trained inside VecNormalize, whose statistics are saved apart; name their file, "
            f"as in {path}:vecnormalize=vecnormalize.pkl, or vecnormalize=false if it had norm_obs=False"
        )
    normaliser = None if vecnormalize is None or vecnormalize is False else _read_statistics(vecnormalize)
    return Model(network, normaliser, () if run is None else _zoo_wrappers(run))


def _read_network(path: Path) -> tuple[Any, bool]:
    """The policy alone, which needs no knowledge of the algorithm; and whether it had a VecNormalize."""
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
    return network, record.get("_last_original_obs") is not None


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


def _zoo_settings(folder: Path) -> Path | None:
    """rl-zoo3 names a run ID_N, and keeps its settings and statistics in a folder ID within it."""
    found = [path.parent for path in folder.glob("*/args.yml") if path.with_name("config.yml").exists()]
    return found[0] if len(found) == 1 else None


def _zoo_wrappers(run: Path) -> tuple[Any, ...]:
    text = (run / "config.yml").read_text("utf-8")
    if "env_wrapper" not in text:
        return ()
    import yaml

    # Importing rl-zoo3 replaces Gymnasium's TimeLimit for every later environment.
    homes = (gymnasium.wrappers, gymnasium.wrappers.common)
    time_limit = gymnasium.wrappers.TimeLimit
    from rl_zoo3.utils import get_wrapper_class

    for home in homes:
        vars(home)["TimeLimit"] = time_limit

    settings = yaml.unsafe_load(text)  # as rl-zoo3 reads it; the caller has allowed code
    if settings.get("vec_env_wrapper"):
        raise ValueError(f"the run {run.parent} has a vec_env_wrapper, which cannot be rebuilt here")
    wrapper = get_wrapper_class(settings)
    return () if wrapper is None else (wrapper,)
