"""The duties from which the search by gradients starts, and the bounds within which it may move them."""

import numpy as np

from inverter_gym._config.settings import Settings
from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.benchmark.judge import without_sensors
from inverter_gym._evaluation.run import Run
from inverter_gym._plant.gates import COINCIDENT
from inverter_gym._policies.registry import make_policy

_BOUND = 1 - 1e-6  # a duty of ±1 makes no edge, so it has no gradient and would stay
_RESTING = -1.0


def rests_a_leg(settings: Settings) -> bool:
    """Whether one leg at a time stays on its rail, so that the budget pays for a carrier 1.5 times as fast.

    Behind an LCL filter, that more than halves the ripple of the grid's current.
    """
    return settings.grid is not None and settings.levels == 2


def first_duties(scenario: Scenario, seeds: range) -> np.ndarray:
    """Our best controller's, shape (steps, episodes, 3). From a cruder start the search ends at the kinks."""
    exact = without_sensors(scenario).changed(trip=False)
    settings = exact.settings
    if settings.grid:
        policy = make_policy("pi-pwm", settings.nominal, discontinuous=rests_a_leg(settings))
    else:
        policy = make_policy("mpc-pwm", settings.nominal)
    run, duties = Run(exact, policy, seeds), []
    while run.instant < scenario.steps:
        run.decide()
        if not rests_a_leg(settings):
            run.commands.clip(-_BOUND, _BOUND, out=run.commands)
        duties.append(run.commands.copy())
        run.advance()
    return _with_a_resting_leg(np.array(duties), settings) if rests_a_leg(settings) else np.array(duties)


def _with_a_resting_leg(duties: np.ndarray, settings: Settings) -> np.ndarray:
    """The lowest leg rests from peak to peak of the carrier. All are low there, so that adds no edge."""
    halves = np.arange(len(duties)) * (2 * settings.carrier_frequency * settings.dt)
    periods = np.ceil(halves - COINCIDENT).astype(int) // 2  # in which each step's duties would be taken up
    sums = np.zeros((periods[-1] + 1, *duties.shape[1:]))
    np.add.at(sums, periods, duties)
    lowest = sums.argmin(axis=2, keepdims=True)[periods]
    moved = (duties - np.take_along_axis(duties, lowest, axis=2) + _RESTING).clip(-_BOUND, _BOUND)
    np.put_along_axis(moved, lowest, _RESTING, axis=2)
    return moved


def bounds(duties: np.ndarray, settings: Settings) -> np.ndarray:
    """The lowest and highest with which each adds no edge to these first ones, shape (2, *duties.shape)."""
    if settings.levels == 3:  # each change of sign takes one
        return np.array([np.where(duties < 0, -_BOUND, 1 - _BOUND), np.where(duties < 0, _BOUND - 1, _BOUND)])
    return np.array([np.where(duties == _RESTING, _RESTING, bound) for bound in (-_BOUND, _BOUND)])
