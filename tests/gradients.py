"""Gradients beside central differences of the plain environment, on the sweep's random circuits."""

import warnings

import numpy as np
import torch

from inverter_gym.differentiable import DifferentiableEnv
from support import make_vec
from sweep import Draws, random_case

STEPS, MEMBERS = 60, 6
NUDGES = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
KINDS = ("observation", "reward", "v_out", "i1", "squared_error", "i2", "i_ref", "v_mid")


def _at_most(ohms, most):
    if isinstance(ohms, list):
        return [_at_most(each, most) for each in ohms]
    return ohms if isinstance(ohms, str) else min(ohms, most)


def random_duty_case(seed, family="two-level"):
    """The sweep's settings on duties, with what its finer twin run could not follow."""
    settings, draw = random_case(seed, family)[0], Draws([seed, 1])
    dt = 1 / settings["control_rate"]
    del settings["observation_units"]
    settings |= {
        "action": "duty",
        "carrier_frequency": draw.one_of(settings["carrier_frequency"], 0.35 / dt),
        "dead_time": draw.one_of(0, settings["dead_time"], 0.05 * dt),
        "noise": {"voltage": draw.about(1, 0.5), "current": draw.about(0.05, 0.5)},
        "reward": {"scale": 20, "current": draw.about(1, 0.5), "switching": draw.about(0.1, 0.5)},
        "random_start": True,
    }
    settings["dc_link"]["ripple"] = draw.about(0.02, 0.3)
    if settings.get("sensors"):
        settings["spread"]["delay"] = draw.one_of(0, 0.5)
        settings["sensors"]["current"]["range"] = draw.about(10, 0.4) or None
        settings["sensors"]["missing"] = draw.one_of([], ["i2"] if "grid" in settings else ["i2", "v_out"])
    if "saturation" in settings and draw.chance(0.3):
        settings["saturation"] = {"current": draw.about(30), "remaining": 0.6}
    if settings.get("levels") == 3:
        settings["reward"]["midpoint"] = draw.about(1, 0.5)
    if "grid" in settings:
        return settings
    if settings.get("saturation"):  # with megohms the plain batch rounds too coarsely for differences
        for load in settings["load"].get("loads", [settings["load"]]):
            load["ohms"] = _at_most(load["ohms"], 1e5)
    if draw.chance(0.2):
        stepping = {"kind": "random", "low": 20, "high": 500, "mean_interval": 10 * dt, "per_phase": True}
        settings["load"] = stepping | draw.one_of({}, {"power_factor": [0.6, 0.9]})
    elif draw.chance(0.1):
        toggling = {"on": [5 * dt, 30 * dt], "off": [dt, 10 * dt]}
        settings["load"] = {"kind": "iec-62040-3", "rating": [300, 3000], "connected": toggling}
    return settings


def build(settings, members=MEMBERS, **options):
    with warnings.catch_warnings(action="ignore"):
        return make_vec(
            "Nominal", members, diagnostics=True, **{"max_episode_steps": -1} | settings | options
        )


def _stacked(steps):
    return {
        kind: torch.stack([step[kind].reshape(len(step[kind]), -1) for step in steps]) for kind in steps[0]
    }


def roll_out(env, duties, seed=0):
    """Those of KINDS that the inverter has, with shape (steps, members, values)."""
    env.reset(seed=seed)
    found = [
        {"observation": seen, "reward": reward} | info for seen, reward, *_, info in map(env.step, duties)
    ]
    return _stacked([{kind: step[kind] for kind in KINDS if kind in step} for step in found])


def plain_roll_out(envs, duties, seed=0):
    """As `roll_out`, without the squared error, which a plain batch does not give."""
    envs.reset(seed=seed)
    found = []
    for seen, reward, *_, info in map(envs.step, duties.detach().numpy()):
        step = info | {"observation": seen, "reward": reward, "i1": info["state"][..., 0]}
        step |= {"i2": info["state"][..., 1]} if "i_ref" in info else {}
        found.append({kind: torch.tensor(step[kind]) for kind in KINDS if kind in step})
    return _stacked(found)


def misses(settings, duties, seed=0):
    """For each kind and member: by what share a gradient misses the closest of the nudges' differences, and
    by what share even the two closest of those differ. A large nudge may cross a discontinuity, and beside a
    gigaohm a small one drowns in rounding.

    The plain batch rounds its observations too coarsely, so those are nudged in double precision.
    """
    env, plain = DifferentiableEnv(build(settings, duties.shape[1])), build(settings, duties.shape[1])
    generator, duties = torch.Generator().manual_seed(seed), duties.clone().requires_grad_()
    direction, values = (
        torch.randn(duties.shape, generator=generator, dtype=torch.float64),
        roll_out(env, duties),
    )
    # Each value counts alike, or the spike that a load step leaves in one would hide the others.
    weights = {
        kind: torch.randn(each.shape, generator=generator, dtype=torch.float64) / (1 + each.detach().abs())
        for kind, each in values.items()
    }
    gradients = {
        kind: torch.autograd.grad((weights[kind] * each).sum(), duties, retain_graph=True)[0]
        for kind, each in values.items()
    }
    found = {kind: [] for kind in values}
    for nudge in NUDGES:
        ends = []
        for nudged in (duties.detach() + nudge * direction, duties.detach() - nudge * direction):
            precise, released = roll_out(env, nudged), plain_roll_out(plain, nudged)
            ends.append(precise | released | {"observation": precise["observation"]})
        for kind, gradient in gradients.items():
            difference = (weights[kind] * (ends[0][kind] - ends[1][kind])).sum((0, 2)) / (2 * nudge)
            scale = gradient.norm(dim=(0, 2)).clamp(min=1e-3)
            found[kind].append(((gradient * direction).sum((0, 2)) - difference) / scale)
    return {
        kind: (torch.stack(each).abs().amin(0), torch.stack(each).diff(dim=0).abs().amin(0))
        for kind, each in found.items()
    }


def random_duties(seed, steps=STEPS, members=MEMBERS):
    """Wild for some members and gentle for others, whose currents then die in dead times."""
    reaches = np.geomspace(0.99, 0.03, members)[:, None]
    return torch.tensor(np.random.default_rng(seed).uniform(-1, 1, (steps, members, 3)) * reaches)
