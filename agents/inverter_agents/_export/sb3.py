"""What a Stable-Baselines3 model must be shown, from its spaces and the record of its training."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from inverter_agents._export.exportable import Exportable
from inverter_agents._export.sb3_network import network_of
from inverter_agents._export.sb3_program import Inputs, Normaliser, model_program
from inverter_agents._policies.guard_cautions import guard_cautions
from inverter_gym import InverterEnv
from inverter_gym._internal import Scenario, layout
from inverter_gym.wrappers import CarrierPosition

_UNITS, _CARRIER = "observation_units", "carrier_frequency"
_CHOICES = (3, 8, 27)  # of a Discrete space: behind PerPhase, and DiscreteAction without and with "off"
_NO_CLIP = 1e30  # in place of an infinite clip_obs, which C cannot write without a header


def exportable_model(model: Any, scenario: Scenario, limit: float | None) -> Exportable:
    """`model` is the core's record of one, with `network` and `normaliser`. A guard's `limit` is in A."""
    network, nominal = network_of(model.network), scenario.settings.nominal
    env = InverterEnv(**scenario.kwargs)
    _check_wrappers(model, scenario)
    choices = _choices(model.network.action_space, env)
    per_phase = choices == 3
    carrier, frames = _view(model.network.observation_space, env, per_phase)
    units, cautions = _units(model, env)
    inputs = Inputs(units[: layout.BLOCK], per_phase, carrier, frames, _normaliser(model, frames))

    trained_carrier = model.conditions.get(_CARRIER, nominal.carrier_frequency)
    if nominal.action == "duty" and trained_carrier != nominal.carrier_frequency:
        cautions.append(
            f"the model was trained with a carrier of {trained_carrier:g} Hz, "
            f"and this one has {nominal.carrier_frequency:g} Hz"
        )
    cautions += guard_cautions(nominal, limit) if limit else []
    program = model_program(inputs, len(network.layers[-1][1]), network.bound, nominal, limit)
    return Exportable(
        program,
        network.layers,
        network.activations,
        nominal,
        nominal.dt,
        limit,
        cautions,
        knows_its_training=False,
    )


def _check_wrappers(model: Any, scenario: Scenario) -> None:
    """Ours show in the model's spaces. What any other does to observations or actions cannot be known."""
    foreign = list(model.suspects)
    env: gymnasium.Env = InverterEnv(**scenario.kwargs)
    for wrap in (*scenario.wrappers, *model.env_wrappers):
        env = wrap(env)
    while isinstance(env, gymnasium.Wrapper):
        if type(env).__module__ != CarrierPosition.__module__ and not isinstance(
            env, gymnasium.RewardWrapper
        ):
            foreign.append(type(env).__name__)
        env = env.env
    if foreign:
        raise ValueError(f"it was trained behind {', '.join(foreign)}, which an export cannot rebuild")


def _choices(actions: spaces.Space, env: InverterEnv) -> int | None:
    """Those of a Discrete space, or None for the environment's own actions."""
    if actions == env.action_space:
        return None
    for choices in _CHOICES:
        if actions == spaces.Discrete(choices):
            return choices
    raise ValueError(
        f"its actions are in {actions}: neither the environment's, nor those of PerPhase or DiscreteAction"
    )


def _view(wanted: Any, env: InverterEnv, per_phase: bool) -> tuple[bool, int]:
    """Whether it sees the carrier, and how many frames. `VecFrameStack` repeats each bound in place."""
    plain: Any = env.observation_space
    offers = {False: plain.high[: layout.BLOCK] if per_phase else plain.high}
    if env.settings.action == "duty":
        offers[True] = CarrierPosition(env).observation_space.high  # type: ignore[attr-defined]
    if isinstance(wanted, spaces.Box):
        for carrier, bounds in offers.items():
            frames = wanted.high.size // bounds.size
            if np.array_equal(wanted.high, bounds.repeat(frames)) and np.array_equal(
                wanted.low, -wanted.high
            ):
                return carrier, frames
    raise ValueError(
        f"its observations of shape {wanted.shape} are not the environment's; of the wrappers that change "
        "those, only PerPhase, CarrierPosition, VecNormalize and VecFrameStack export"
    )


def _units(model: Any, env: InverterEnv) -> tuple[np.ndarray, list[str]]:
    """Those that it was trained in, unless the settings pin others; and what is doubtful about its inputs."""
    here = env.observation_units
    trained = np.array(model.conditions.get(_UNITS, here))
    cautions = model.cautions(env, {_UNITS: here.tolist()})
    if np.array_equal(trained, here):
        return here, cautions
    if env.settings.observation_units is not None:
        return here, [*cautions, "the model was trained in other observation_units than these settings pin"]
    return trained, [
        *cautions,
        "the model was trained on a circuit with other observation_units, and keeps those",
    ]


def _normaliser(model: Any, frames: int) -> Normaliser | None:
    given = model.normaliser
    if given is None or not given.norm_obs:
        return None
    mean, width = given.obs_rms.mean, model.network.observation_space.shape[0]
    if np.shape(mean) not in ((width,), (width // frames,)):
        raise ValueError(
            f"the VecNormalize statistics have shape {np.shape(mean)}, so they are another model's"
        )
    scale = 1.0 / np.sqrt(given.obs_rms.var + given.epsilon)
    if not (np.isfinite(mean).all() and np.isfinite(scale).all()):
        raise ValueError("its VecNormalize statistics are not finite")
    return Normaliser(mean.tolist(), scale.tolist(), min(float(given.clip_obs), _NO_CLIP))
