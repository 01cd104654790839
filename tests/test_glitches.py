"""Every controller with memory is itself again two cycles after one wrong sample."""

import itertools

import numpy as np
import pytest

import inverter_gym
from inverter_gym.control import nominal
from support import make, make_vec
from test_export import RUNTIMES

RESISTOR = {"load": {"kind": "constant", "ohms": 60}}
SLOW = {  # three wires in fewer steps than ThreeWire takes
    "control_rate": 20_000,
    "delay": 50e-6,
    "circuit": {"u_link": 700, "l1": 5e-3, "c": 50e-6, "l2": 0, "l_line": 0, "r_line": 0},
}
DUTY = {"action": "duty"}
LINEAR, RECTIFIER = ("Realistic", RESISTOR), ("Rectifier", {})
THREE_WIRE, SIX_PULSE = ("ThreeWire", RESISTOR | SLOW), ("SixPulse", {})
CASES = [
    *(("mpc-anyload", *case) for case in (LINEAR, RECTIFIER, THREE_WIRE, SIX_PULSE)),
    *(
        (policy, *case)
        for policy in ("mpc", "imitation-realistic", "ppo-realistic", "universal")
        for case in (LINEAR, RECTIFIER)
    ),
    *(("universal-three-wire", *case) for case in (THREE_WIRE, SIX_PULSE)),
    *((policy, "Nominal", RESISTOR) for policy in ("rho-rls", "opcm-rls", "mpc")),
    ("rho-rls", "Nominal", {"load": {"kind": "constant", "ohms": 150, "rectifier": {"capacitance": 330e-6}}}),
    *(("fcs-mpc", name, config | {"delay": 120e-6}) for name, config in (THREE_WIRE, SIX_PULSE)),
    *(("pr-pwm", name, config | DUTY) for name, config in (LINEAR, RECTIFIER, THREE_WIRE, SIX_PULSE)),
    ("pr-pwm", "Realistic", RESISTOR | DUTY | {"delay": 130e-6}),  # with much DC to remove
    ("pr-pwm", "Realistic", RESISTOR | DUTY | {"carrier_frequency": 5000}),
    ("pr-pwm:repetitive_gain=0.5", "Realistic", RESISTOR | DUTY),
    ("guarded:policy=mpc", "Realistic", RESISTOR | {"delay": 130e-6, "current_limit": 25}),
]
# The wrong value is so many times the right one, plus so many times the entry's full scale.
FAULTS = [(0, 0), (-1, 0), (2, 0), (0, 1), (0, -1)]
TWINS = 8


def errors_after_glitches(policy, name, config, glitches):
    """Each glitch's MAE in the third cycle after it, and its twins' mean. Both are (glitches, phases).

    A glitch is (share of a cycle, entry of a block, fault). Four wires keep the phases apart, so each gets
    it, at its own point of the sine. The twins get one wrong action each, which sends them apart by chaos.
    """
    count = len(glitches)
    envs = make_vec(name, count + TWINS, diagnostics=True, start="steady", max_episode_steps=-1, **config)
    plant, full_scale = nominal(envs), envs.single_observation_space.high
    cycle = round(plant.control_rate / plant.reference.frequency)
    steps = np.array([round(share * cycle) for share, _, _ in glitches])
    policy, state, errors = inverter_gym.make_policy(policy, envs), None, []
    observations, _ = envs.reset(seed=[0] * envs.num_envs)
    for step in range(steps.max() + 3 * cycle):
        for member in np.flatnonzero(steps == step):
            _, entry, (factor, scale) = glitches[member]
            columns = entry + 12 * (member % 3 if plant.three_wire else np.arange(3))
            observations[member, columns] = (
                factor * observations[member, columns] + scale * full_scale[columns]
            )
        actions, state = policy.predict(observations, state, np.full(envs.num_envs, step == 0))
        if step < TWINS:
            actions[count + step] = actions[count + step] == 0
        observations, *_, info = envs.step(actions)
        errors.append(np.abs(info["v_out"] - info["v_ref"]))
    later = {step: np.mean(errors[step + 2 * cycle : step + 3 * cycle], axis=0) for step in set(steps)}
    glitched = np.array([later[step][member] for member, step in enumerate(steps)])
    return glitched, np.array([later[step][count:].mean(axis=0) for step in steps])


@pytest.mark.filterwarnings("ignore:the policy was trained|this circuit is outside")
@pytest.mark.parametrize(("policy", "name", "config"), CASES)
def test_a_glitch_on_any_channel_is_forgotten_in_two_cycles(policy, name, config):
    kinds = list(itertools.product(range(12), FAULTS))
    later = itertools.cycle((0.01, 0.08, 0.16, 0.24))  # four against five faults, so that all pairs occur
    glitches = [(0.0, *kind) for kind in kinds] + [(next(later), *kind) for kind in kinds]
    glitched, twins = errors_after_glitches(policy, name, config, glitches)
    # Chaos alone moves one phase's error over one cycle by up to a quarter, but not the mean of many.
    assert [glitches[member] for member in np.flatnonzero((glitched > 1.35 * twins + 0.01).any(axis=1))] == []
    assert glitched.mean() < 1.05 * twins.mean() + 0.01


@RUNTIMES
@pytest.mark.parametrize(
    ("name", "scenario"),
    [("imitation-realistic", "Realistic"), ("universal", "Mixed"), ("universal-three-wire", "SixPulse")],
)
def test_exported_policies_leave_out_the_same_samples(runtime, name, scenario, tmp_path):
    env = make(scenario)
    policy, state, seen, actions = inverter_gym.make_policy(name, env), None, [], []
    observation, _ = env.reset(seed=0)
    for step in range(600):
        if step < 180 and step % 15 == 0:  # each measurement of phase A, at full scale of either sign
            observation[step // 30] = env.observation_space.high[0] * (-1) ** step
        action, state = policy.predict(observation, state)
        seen.append(observation)
        actions.append(action)
        observation = env.step(action)[0]
    assert (runtime(name, scenario, tmp_path, np.array(seen)) == actions).mean() > 0.995
