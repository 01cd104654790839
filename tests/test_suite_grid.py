"""The grid suite's figures, score, report and oracle."""

import json
from dataclasses import replace

import numpy as np
import pytest

import inverter_gym
from inverter_gym._evaluation.benchmark import suite_grid
from inverter_gym._evaluation.benchmark.oracle import Effort, _beam_figures, oracle_figures
from inverter_gym._evaluation.benchmark.score import conduct
from inverter_gym._evaluation.benchmark.suite import first_episodes
from inverter_gym._evaluation.benchmark.suite_grid import SEEDS, TASKS
from inverter_gym._policies.pairing import pair

SHORT = 1000  # steps: two and a half cycles, before any change of the grid
SEED = 9000
PERFECT = {"error": np.array([0.01]), "left_out": np.zeros(1)}  # an oracle that no policy reaches
PERFECT |= dict.fromkeys(("counted_switching", "counted_current", "tripped"), np.zeros(1))


def scored(name, policy, steps=SHORT, **changes):
    """The figures of an episode's first steps, with its "score" and its "cautions" as one text."""
    task = TASKS[name]
    pairing = pair(replace(task.scenario().changed(**changes), steps=steps), policy, allow_pickle=False)
    own = task.measure(pairing.scenario, pairing.policy, range(SEED, SEED + 1))[0]
    verdict = {"score": task.scores(own, PERFECT).item(), "cautions": " ".join(task.cautions(own, PERFECT))}
    return {key: values.item() for key, values in own.items()} | verdict


def misled(name, entry, change):
    """A controller that sees `change` of the observation's entries of this name, in SI units."""

    class Misled:
        def __init__(self, env):
            self.policy = inverter_gym.make_policy(name, env)
            self.action_type, names = self.policy.action_type, env.unwrapped.observation_names
            self.entries = [index for index, each in enumerate(names) if entry in each]
            self.units = np.array(env.unwrapped.observation_units)[self.entries]

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            seen = observation.copy()
            seen[..., self.entries] = change(seen[..., self.entries] * self.units) / self.units
            return self.policy.predict(seen, state, episode_start)

    return Misled


def test_the_error_is_that_of_the_dense_waveform_without_a_cycle_after_each_change():
    grid = TASKS["ThreeLevel"].scenario().kwargs["grid"] | {"steps": [{"time": 0.025, "power": -5e3}]}
    config = {"grid": grid, "max_episode_steps": SHORT}
    wave = inverter_gym.record_waveform("ThreeLevel", "pi-pwm", seed=SEED, samples=50, config=config)
    time, squares = wave["time"] + 1e-9, (wave["state"][..., 1] - wave["i_ref"]) ** 2
    counts = (time >= 0.02) & (time < 0.025) | (time >= 0.045)
    own = scored("ThreeLevel", "pi-pwm", grid=grid)
    assert own["left_out"] == pytest.approx(0.8)
    assert own["error"] == pytest.approx(np.sqrt(squares[counts].mean()), rel=0.005)
    usual = inverter_gym.evaluate("ThreeLevel", "pi-pwm", episodes=1, seed=SEED, config=config)["pi-pwm"]
    assert all(own[key] == usual[key] for key in ("current_rms_error", "midpoint_offset"))


def test_a_clean_but_wrong_current_loses():
    fair = scored("GridFollowing", "pi-pwm")
    cheat = scored("GridFollowing", misled("pi-pwm", "i_ref", lambda reference: 0.5 * reference))
    assert cheat["trd"] < 0.03 and cheat["score"] < 0.2 * fair["score"]


def test_a_faster_carrier_lowers_the_error_and_the_score():
    fair, cheat = (scored("ThreeLevel", policy) for policy in ("pi-pwm", "pi-pwm:carrier_frequency=1450"))
    assert cheat["counted_switching"] == pytest.approx(750, rel=0.05)
    assert cheat["error"] < fair["error"] and cheat["score"] < 0.6 * fair["score"]
    assert "more than the budget" in cheat["cautions"]


def test_switching_in_the_time_that_is_left_out_still_counts():
    class Frantic:
        """For the first cycle, and then it rests."""

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            step = state or 0
            return np.full((len(observation), 3), step % 2 if step < 400 else 0), step + 1

    assert scored("GridFollowing", Frantic())["counted_switching"] == pytest.approx(4000, rel=0.01)


def test_a_current_over_the_limit_loses_even_in_the_time_that_is_left_out():
    grid = TASKS["RideThrough"].scenario().kwargs["grid"]
    grid |= {"power": 12e3, "faults": [{"time": 0.04, "duration": 0.1, "voltage": 0.2}]}
    own = scored("RideThrough", "pi-pwm:current_limit=99", grid=grid | {"short_circuit_ratio": 20})
    assert own["error"] < 1 and own["score"] == 0 and "passing the current limit" in own["cautions"]


@pytest.mark.parametrize(("offset", "least", "most"), [(18, 0.1, 0.9), (100, 0, 0)])
def test_a_midpoint_that_wanders_loses_and_one_that_trips_scores_nothing(offset, least, most):
    own = scored("ThreeLevel", misled("pi-pwm", "v_mid", lambda v_mid: v_mid - offset), 2000)
    assert least <= own["score"] / (PERFECT["error"][0] / own["error"]) <= most
    assert own["tripped"] == (most == 0) and "midpoint wander" in own["cautions"]


@pytest.mark.parametrize("name", TASKS)
def test_the_shipped_oracle_keeps_the_rules(name):
    oracle, task = first_episodes(suite_grid.oracle_figures()[name], len(SEEDS)), TASKS[name]
    assert len(oracle["error"]) == len(SEEDS)
    assert conduct(oracle, task.budget, task.scenario().settings.current_limit).min() > 0.97


def test_short_searches_pass_the_best_controllers_of_their_kinds():
    task = TASKS["RideThrough"]
    on_duty, on_switches = (replace(each, steps=SHORT) for each in (task.for_duty_search(), task.scenario()))
    found = oracle_figures(on_duty, on_switches, range(SEED, SEED + 1), Effort(width=16, passes=2))
    start = scored("RideThrough", "pi-pwm:discontinuous=true", **on_duty.kwargs)
    assert found["duty_error"] < 0.9 * start["error"]
    assert found["beam_error"] < scored("RideThrough", "mpc-grid")["error"]


def test_a_short_beam_passes_the_best_controller_on_three_levels():
    found = _beam_figures(replace(TASKS["ThreeLevel"].scenario(), steps=SHORT), SEED, 32)
    assert found["error"] < scored("ThreeLevel", "mpc-grid")["error"]
    assert conduct(found, TASKS["ThreeLevel"].budget, None) > 0.9


def test_the_report_is_in_amperes_and_says_that_it_is_no_compliance_test():
    result = inverter_gym.benchmark(
        ["mpc-grid", "mpc"], suite="grid", scenarios=["ThreeLevel-v0"], episodes=1
    )
    own, text = result["mpc-grid"]["scenarios"]["ThreeLevel"], str(result)
    assert 0.5 < own["score"] < 1 and result["mpc"]["scenarios"]["ThreeLevel"]["cannot_run"]
    assert "error (A)" in text and "error (V)" not in text and "no compliance test" in text
    assert "(A)" in result.figures()["switching"].axes[0].get_ylabel()
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"env": "GridFollowing-v0"}, "a grid"), ({"env": "UPS-v0", "levels": 3}, "three")],
)
def test_suite_2_refuses_what_it_cannot_score(settings, cause):
    with pytest.raises(ValueError, match=f"in the task 'mine': .* this has {cause}"):
        inverter_gym.benchmark("pr-pwm", suite=2, tasks={"mine": settings})
