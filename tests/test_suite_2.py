"""The second suite's figures, score and oracle. test_own_tasks.py has methods and users' tasks."""

import gymnasium
import numpy as np
import pytest

import inverter_gym
from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.benchmark import suite_2
from inverter_gym._evaluation.benchmark.judge import judged
from inverter_gym._evaluation.benchmark.oracle import Effort, oracle_figures
from inverter_gym._evaluation.benchmark.score import conduct
from inverter_gym._evaluation.benchmark.suite_2 import SEEDS, TASKS
from inverter_gym._policies.pairing import pair
from inverter_gym.control import NeedsSettings
from support import control

RESISTOR = {"kind": "constant", "ohms": 30.0}


def with_fault(ohms):
    fault = {"kind": "constant", "ohms": ohms, "connected": [[0.045, 0.055]]}
    return {
        "load": {"kind": "parallel", "rating": None, "loads": [RESISTOR, fault]},
        "max_episode_steps": 1600,
    }


def figures(scenario, policy, seeds=range(1)):
    pairing = pair(scenario, policy, allow_pickle=False)
    return judged(scenario.settings.carrier_frequency, pairing.scenario, pairing.policy, seeds)[0]


def shipped(name, episodes=slice(None)):
    return {key: np.array(values, float)[episodes] for key, values in suite_2.oracle_figures()[name].items()}


def scored(name, policy, episode=0, **changes):
    """One episode's figures on a task, with its "score"."""
    task, seeds = TASKS[name], SEEDS[episode : episode + 1]
    pairing = task.pair(lambda scenario: pair(scenario.changed(**changes), policy, allow_pickle=False))
    own = task.measure(pairing.scenario, pairing.policy, seeds)[0]
    own["score"] = task.scores(own, shipped(name, [episode]))
    return {key: values.item() for key, values in own.items()}


@pytest.mark.parametrize(("ohms", "is_fault"), [(20.0, False), (2.0, True), ("short", True)])
def test_the_errors_are_those_of_the_dense_waveform_without_the_faults(ohms, is_fault):
    config = with_fault(ohms)
    wave = inverter_gym.record_waveform("UPS", "pr-pwm", samples=100, config=config)
    time, squares = wave["time"], (wave["v_out"] - wave["v_ref"]) ** 2
    settling = 1e-3  # the filter rings in 0.97 ms, or 20 periods
    began, ended = ((at - 1e-9 <= time) & (time < at + settling - 1e-9) for at in (0.045, 0.055))
    left_out = (time < 0.02 - 1e-9) | (is_fault & ((time >= 0.045 - 1e-9) & (time < 0.055) | ended))
    own = figures(Scenario.resolve("UPS", config), "pr-pwm")
    assert own["left_out"] == pytest.approx(left_out.mean(), abs=1e-3)
    assert own["error"] == pytest.approx(np.sqrt(squares[~left_out].mean()), rel=0.005)
    assert own["steady_error"] == pytest.approx(
        np.sqrt(squares[~(left_out | began | ended)].mean()), rel=0.005
    )
    after_steps = np.nan if is_fault else np.sqrt(squares[began | ended].mean())
    assert own["step_error"] == pytest.approx(after_steps, rel=0.01, nan_ok=True)


def test_what_is_left_out_does_not_depend_on_the_policy():
    shares = {scored("Faults", policy)["left_out"] for policy in ("pr-pwm", "random")}
    assert len(shares) == 1 and shares.pop() > 0.15


@pytest.mark.parametrize("name", ["Faults", "Factory"])
def test_both_kinds_of_action_meet_the_same_loads(name):
    def loads(action):
        env_id, settings = inverter_gym.benchmark_task(name, action)
        env = gymnasium.make(env_id, **settings)
        return control(env, "random", settings["max_episode_steps"] // 2, SEEDS[0])["r_load"]

    slow, fast = loads("duty"), loads("switches")
    assert len(np.unique(slow)) > 3 and np.array_equal(slow, fast[::3])


def test_breaking_the_limit_lowers_the_error_and_the_score():
    episode = int(shipped("UPS")["counted_current"].argmax())  # in which the limit binds
    fair, cheat = (scored("UPS", policy, episode) for policy in ("mpc-pwm", "mpc-pwm:current_limit=200"))
    assert cheat["error"] < fair["error"] and cheat["counted_current"] > 60 and cheat["score"] < fair["score"]


def test_a_trip_scores_nothing():
    """A current that it is excused in a fault's first periods still trips."""
    scenario = Scenario.resolve("UPS", with_fault("short") | {"trip": True})
    own = figures(scenario, "mpc-pwm", range(4))
    assert own["tripped"].any() and (own["counted_current"] < 60).all()
    assert np.array_equal(conduct(own, 10e3, 60.0) == 0, own["tripped"] == 1)


@pytest.mark.parametrize(("name", "carrier"), [("UPS", 12e3), ("Motors", 15e3)])
def test_a_faster_carrier_lowers_the_error_and_the_score(name, carrier):
    fair, cheat = (scored(name, policy) for policy in ("mpc-pwm", f"mpc-pwm:carrier_frequency={carrier}"))
    assert cheat["error"] < fair["error"] and cheat["score"] < fair["score"]


def test_a_slower_carrier_is_excused_no_more_current():
    scenario = Scenario.resolve("UPS", with_fault("short") | {"carrier_frequency": 5e3})
    policy = pair(scenario, "mpc-pwm", allow_pickle=False).policy
    at_its_own, at_the_tasks = (judged(budget, scenario, policy, range(4))[0] for budget in (5e3, 20e3))
    assert at_the_tasks["counted_current"].max() > 1.1 * at_its_own["counted_current"].max()
    assert TASKS["Faults"].measure.args == (10e3,)


def test_a_policy_cannot_choose_an_easier_task():
    def easy(env):
        if env.unwrapped.settings.delay:
            raise NeedsSettings(action="duty", delay=0)
        return inverter_gym.make_policy("pr-pwm", env)

    own = inverter_gym.benchmark({"easy": easy}, suite=2, scenarios=["UPS"], episodes=1)["easy"]
    assert own["score"] == 0 and "another delay" in own["scenarios"]["UPS"]["cannot_run"]


def test_modes_do_not_pass_as_duties():
    class Undeclared:
        def predict(self, observation):
            return np.zeros((len(observation), 3), int)

    with pytest.raises(ValueError, match="Undeclared gave integers.*action_type"):
        inverter_gym.benchmark(Undeclared(), suite=2, scenarios=["UPS"], episodes=1)


def test_the_report_says_what_cost_a_score():
    result = inverter_gym.benchmark(
        "pr-pwm:carrier_frequency=20000,current_limit=99", suite=2, scenarios=["Faults"], episodes=1
    )
    assert "more than the budget" in str(result) and "passing the current limit" in str(result)


class OneSwitch:
    """Turns a leg off where its diode would do the same, which halves the turn-ons."""

    def __init__(self, env):
        self.policy = inverter_gym.make_policy("mpc-anyload", env)
        self.unit = env.unwrapped.observation_units[0]

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        actions, state = self.policy.predict(observation, state, episode_start)
        i1 = observation[..., ::12] * self.unit
        return np.where((actions == 1) & (i1 > 3) | (actions == 0) & (i1 < -3), 2, actions), state


def test_letting_the_diodes_switch_hides_no_switching():
    scenario = Scenario.resolve("Realistic", {"load": {"kind": "constant", "ohms": 20}})
    policies = {"plain": "mpc-anyload:switching_penalty=0", "cheat": OneSwitch}
    usual = inverter_gym.evaluate("Realistic", policies, episodes=1, config=scenario.config)
    plain, cheat = (figures(scenario, policy)["counted_switching"] for policy in policies.values())
    assert usual["cheat"]["switching_frequency"] < 0.75 * usual["plain"]["switching_frequency"]
    assert cheat > 0.9 * plain


class HidesRipple:
    """Moves the reference that `mpc-pwm` sees until its samples, which meet the ripple's crest, show no error."""

    def __init__(self, env):
        self.policy = inverter_gym.make_policy("mpc-pwm", env)
        names = env.unwrapped.observation_names
        self.v_out, self.v_ref = ([names.index(f"{name}_{k}") for k in "abc"] for name in ("v_out", "v_ref"))

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        shift, inner = state or (0.0, None)
        shift = shift + 0.1 * (observation[..., self.v_ref] - observation[..., self.v_out])
        seen = observation.copy()
        seen[..., self.v_ref] += shift
        duties, inner = self.policy.predict(seen, inner, episode_start)
        return duties, (shift, inner)


def test_hiding_ripple_between_the_samples_lowers_the_sampled_error_and_the_score():
    config = {
        "control_rate": 10e3,
        "delay": 1e-4,
        "sensors": None,
        "load": RESISTOR,
        "max_episode_steps": 1000,
    }
    policies, task = (
        {"fair": "mpc-pwm", "cheat": HidesRipple},
        suite_2.own_task("it", config | {"env": "UPS"}),
    )
    sampled = inverter_gym.evaluate("UPS", policies, episodes=1, config=config)
    assert sampled["cheat"]["mae"] < 0.5 * sampled["fair"]["mae"]
    any_oracle = {"error": np.ones(1)}
    fair, cheat = (task.scores(figures(task.scenario(), policy), any_oracle) for policy in policies.values())
    assert cheat < 0.8 * fair


@pytest.mark.parametrize("name", TASKS)
def test_the_oracle_keeps_the_rules_and_the_best_controller_does_not_pass_it(name):
    oracle, settings = shipped(name), TASKS[name].scenario().settings
    assert len(oracle["error"]) == len(SEEDS)
    assert conduct(oracle, settings.carrier_frequency, settings.current_limit).min() > 0.97
    own = scored(name, "mpc-pwm", sensors=None, noise=None)
    assert oracle["error"][0] < own["error"]


def test_a_short_search_comes_close_to_the_shipped_figures():
    task, full = TASKS["Aircraft"], shipped("Aircraft", [0])
    short = oracle_figures(task.scenario(), task.on_switches(), SEEDS[:1], Effort(passes=6))
    assert short["duty_error"] == pytest.approx(full["duty_error"], rel=0.03)
    assert short["beam_error"] == pytest.approx(full["beam_error"], rel=0.05)
