"""`DifferentiableEnv`. `make sweep` runs the test of random circuits on many more of them."""

import os
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
import torch

import gradients
import inverter_gym
from gradients import plain_roll_out, random_duties, roll_out
from inverter_gym.differentiable import DifferentiableEnv
from support import make_vec

CIRCUITS = int(os.environ.get("SWEEP_CIRCUITS", 120)) // 4
COUNTS = {"two-level": CIRCUITS, "grid": CIRCUITS // 7, "three-level": CIRCUITS // 20}
DUTY = {"action": "duty"}
SCENARIOS = {
    "UPS": {},
    "UPSThreeWire": {},
    "Mixed": DUTY | {"carrier_frequency": 5e3},
    # These run on the LCL kernel, with the coupled solver beside it.
    "RandomLoad": DUTY | {"load": {"kind": "random", "mean_interval": 5e-4}},
    "Rectifier": DUTY | {"delay": 70e-6},
}


def differentiable(name="UPS", members=3, **settings):
    return DifferentiableEnv(make_vec(name, members, **SCENARIOS[name] | {"start": "steady"} | settings))


def leaf(steps, members=3, seed=0):
    return random_duties(seed, steps, members).requires_grad_()


def gradient(value, duties):
    return torch.autograd.grad(value.sum(), duties, retain_graph=True)[0]


def reached(value, duties):
    """Which steps of which members a value depends on, shape (steps, members)."""
    return gradient(value, duties).abs().sum(2) > 0


def assert_matches_differences(run, duties, nudge=1e-7):
    direction = torch.tensor(np.random.default_rng(1).normal(size=duties.shape))
    found = gradient(run(duties), duties)
    with torch.no_grad():
        difference = (run(duties + nudge * direction) - run(duties - nudge * direction)).sum() / (2 * nudge)
    assert found.norm() > 0
    assert abs((found * direction).sum() - difference) < 1e-5 * found.norm()


@pytest.mark.parametrize("name", SCENARIOS)
def test_forward_values_are_the_plain_batchs(name):
    duties, settings = random_duties(0, 90, 5).float(), SCENARIOS[name] | {"max_episode_steps": 40}
    plain = plain_roll_out(make_vec(name, 5, diagnostics=True, **settings), duties)
    singles = roll_out(DifferentiableEnv(make_vec(name, 5, threads=2, **settings)), duties.requires_grad_())
    doubles = roll_out(DifferentiableEnv(make_vec(name, 5, **settings)), duties.double())
    assert {each.dtype for each in singles.values()} == {torch.float32}
    assert {each.dtype for each in doubles.values()} == {torch.float64}
    for kind, expected in plain.items():
        assert torch.equal(singles[kind], expected.float()), kind
        rounding = 3e-7 if kind == "observation" else 0
        torch.testing.assert_close(doubles[kind], expected.double(), rtol=rounding, atol=rounding / 10)


@pytest.mark.parametrize(
    ("family", "seed"), [(family, seed) for family, count in COUNTS.items() for seed in range(count)]
)
def test_gradients_agree_with_central_differences_on_random_circuits(family, seed):
    settings = gradients.random_duty_case(seed, family)
    for kind, (missed, unsure) in gradients.misses(settings, random_duties(seed), seed).items():
        assert (missed < 1e-4 + unsure).all(), (kind, missed, settings)


@pytest.mark.parametrize("name", SCENARIOS)
def test_gradients_agree_with_central_differences_on_the_scenarios(name):
    settings = gymnasium.spec(f"InverterGym/{name}-v0").kwargs | SCENARIOS[name] | {"start": "steady"}
    for kind, (missed, _) in gradients.misses(settings, random_duties(0)).items():
        assert missed.max() < 1e-5, kind


@pytest.mark.parametrize("name", SCENARIOS)
def test_gradcheck(name):
    env = differentiable(name, 1)

    def run(duties):
        values = roll_out(env, duties)
        return tuple(each[-1] / (100 if kind == "squared_error" else 1) for kind, each in values.items())

    assert torch.autograd.gradcheck(run, 0.5 * leaf(5, 1))


@pytest.mark.parametrize("delay", [0, 25e-6])
def test_each_leg_has_its_own_gradient_where_edges_coincide(delay):
    """Equal duties switch all legs at once, and with half a period of delay at a control instant."""
    env = differentiable("UPSThreeWire", dead_time=0, delay=delay, saturation=None)
    zeros = torch.zeros(6, 3, 3, dtype=torch.float64, requires_grad=True)
    assert_matches_differences(lambda duties: roll_out(env, duties)["squared_error"], zeros, 1e-4)


def test_pulses_that_the_dead_time_swallows_have_no_gradient():
    """Where a network that starts at zero begins. On three wires no current flows until the duties differ."""
    zeros = torch.zeros(8, 3, 3, dtype=torch.float64, requires_grad=True)
    squares = roll_out(differentiable("UPSThreeWire", start="rest", random_start=False), zeros)[
        "squared_error"
    ]
    assert gradient(squares, zeros).abs().max() < 1e-6 < squares[-1].min()


def test_second_derivatives_are_refused():
    env = differentiable()
    with pytest.raises(RuntimeError, match="no second derivatives"):
        torch.autograd.functional.jvp(lambda duties: roll_out(env, duties)["v_out"], leaf(3), leaf(3))


STEP_TO_LIGHT_LOAD = {"load": {"kind": "steps", "times": [0, 2.5e-3], "ohms": [50, 1e5]}}


@pytest.mark.parametrize(
    ("name", "config"),
    [
        ("UPS", {"reference.ramp": 2.52e-3}),
        ("UPSThreeWire", {"start": "steady"}),
        ("Realistic", DUTY | STEP_TO_LIGHT_LOAD | {"start": "steady"}),
    ],
)
def test_the_squared_error_is_that_of_the_evaluations_waveform(name, config):
    """`evaluate` samples the plain simulator at other points, and leaves out the first 40 periods."""
    config, env_id = config | {"max_episode_steps": 100}, f"InverterGym/{name}-v0"
    env = DifferentiableEnv(gymnasium.make_vec(env_id, 2, **config))
    policy, (observations, _), state, squares = (
        inverter_gym.make_policy("pr-pwm", env),
        env.reset(seed=0),
        None,
        [],
    )
    for _ in range(100):
        duties, state = policy.predict(observations.numpy(), state)
        observations, _, _, _, info = env.step(torch.from_numpy(duties))
        squares.append(info["squared_error"])
    expected = inverter_gym.evaluate(env_id, ["pr-pwm"], episodes=2, config=config)["pr-pwm"]["episodes"]
    found = torch.stack(squares[40:]).mean((0, 2)).sqrt()
    np.testing.assert_allclose(found, expected["waveform_rms_error"], rtol=1e-3)


def test_the_gradient_of_a_policys_weights_passes_through_the_observations():
    env = differentiable()

    def run(gains):
        observations, loss = env.reset(seed=0)[0].double(), 0
        for _ in range(20):
            observations, rewards, _, _, _ = env.step(torch.tanh(observations.view(3, 3, 12) @ gains))
            loss = loss - rewards
        return loss

    assert_matches_differences(run, torch.full((12,), 0.05, dtype=torch.float64, requires_grad=True))


def test_detach_cuts_the_graph_and_keeps_the_state():
    env, duties = differentiable(), leaf(8)
    whole = roll_out(env, duties)["v_out"][-1]
    roll_out(env, duties[:4])
    env.detach()
    last = [env.step(each) for each in duties[4:]][-1][4]["v_out"]
    assert torch.equal(last, whole)
    assert not reached(last, duties)[:4].any()
    assert torch.equal(gradient(last, duties)[4:], gradient(whole, duties)[4:])


@pytest.mark.parametrize("name", ["UPS", "Rectifier"])
@pytest.mark.parametrize("through_the_batch", [False, True])
def test_a_reset_cuts_that_members_gradient_alone(name, through_the_batch):
    env, duties, mask = differentiable(name), leaf(10), np.array([False, True, False])
    whole = roll_out(env, duties)
    roll_out(env, duties[:4])
    env.step(duties[4])[0].mul_(2)  # which must not reach the observations of the reset
    with torch.no_grad():
        observations, _ = (env.env if through_the_batch else env).reset(options={"reset_mask": mask})
    if not through_the_batch:
        expected = gradient(whole["observation"][4, ~mask], duties)
        torch.testing.assert_close(gradient(observations, duties), expected)
    last = [env.step(each) for each in duties[5:]][-1][4]["v_out"]
    assert reached(last, duties)[:, 1].nonzero().min() == 5
    torch.testing.assert_close(
        gradient(last, duties)[:, ~mask], gradient(whole["v_out"][-1], duties)[:, ~mask]
    )


@pytest.mark.parametrize("name", ["UPS", "RandomLoad"])
@pytest.mark.parametrize(("mode", "first"), [("NextStep", 5), ("SameStep", 4)])
def test_an_autoreset_cuts_the_gradient(name, mode, first):
    env, duties = differentiable(name, max_episode_steps=4, autoreset_mode=mode), leaf(7)
    env.reset(seed=0)
    steps = [env.step(each) for each in duties]
    assert steps[3][3].all() and reached(steps[3][1], duties)[0].all()
    assert reached(steps[6][0], duties).any(1).nonzero().min() == first
    final = steps[3][4]["final_obs"] if mode == "SameStep" else steps[3][0]
    assert torch.equal(final, roll_out(differentiable(name), duties)["observation"][3])
    assert reached(final, duties)[:4].all()
    start = steps[first - 1][0]
    assert not (start.requires_grad and reached(start, duties).any())


def test_a_trip_earns_nothing_and_has_no_gradient():
    env, duties = differentiable(trip=True, current_limit=30), torch.full((8, 3, 3), 0.9, requires_grad=True)
    env.reset(seed=0)
    steps = [env.step(each) for each in duties]
    rewards, tripped = (torch.stack([step[index] for step in steps]) for index in (1, 2))
    assert tripped.any() and not rewards[tripped].any()
    assert not gradient(rewards[tripped], duties).any()


@pytest.mark.parametrize("name", ["UPS", "RandomLoad", "Rectifier"])
def test_gradients_from_a_snapshot(name):
    env = differentiable(name)
    plain = make_vec(name, 3, diagnostics=True, start="steady", **SCENARIOS[name])
    plain_roll_out(plain, leaf(50), seed=7)
    snapshot = plain.get_state()

    def run(duties):
        assert torch.equal(env.set_state(snapshot), torch.from_numpy(plain.set_state(snapshot)))
        return sum(env.step(each)[4]["v_out"] for each in duties)

    assert_matches_differences(run, leaf(30, seed=1))


def test_members_keep_their_gradients_while_others_change_circuit():
    def run(duties):
        env = differentiable("RandomLoad")
        total = roll_out(env, duties[:4])["v_out"].sum(0)
        env.configure(
            **{"circuit.r1": 0.1, "delay": 130e-6, "load": {"kind": "constant", "power_factor": 0.8}}
        )
        env.reset(options={"reset_mask": np.array([True, False, False])})
        return total + sum(env.step(each)[4]["v_out"] for each in duties[4:])

    assert_matches_differences(run, leaf(12))


def test_a_setting_that_is_assigned_reaches_the_batch():
    env = differentiable()
    env.dead_time = 1e-6
    assert env.env.settings.dead_time == env.dead_time == 1e-6


def test_memory_is_linear_in_the_window_and_freed_by_backward():
    env, kept = differentiable(), []
    with torch.autograd.graph.saved_tensors_hooks(
        lambda tensor: kept.append(tensor.nbytes) or tensor, lambda x: x
    ):
        roll_out(env, leaf(5))
        short = sum(kept)
        values = roll_out(env, leaf(50))
    assert sum(kept) == 11 * short
    assert 0.9 < short / 5 / env._differentiator.step_bytes < 1.1
    values["v_out"].sum().backward()
    with pytest.raises(RuntimeError, match=r"call the environment's detach\(\) after backward"):
        env.step(leaf(1)[0])[4]["v_out"].sum().backward()


def test_a_window_that_cannot_fit_is_refused_early(monkeypatch):
    with pytest.raises(MemoryError, match="a window of 100,000,000 steps of 64 inverters"):
        DifferentiableEnv(make_vec("UPS", 64), window=10**8)
    monkeypatch.setattr("os.sysconf", lambda name: 12_000)  # pages and their size: 144 MB
    env, duties = differentiable(members=512), torch.zeros(512, 3, requires_grad=True)
    env.reset(seed=0)
    with pytest.raises(MemoryError, match=r"without detach\(\)"):
        for _ in range(100):
            before = env.get_state()
            env.step(duties)
    assert env.get_state().cohorts[0][3] == before.cohorts[0][3]
    with torch.no_grad():  # which keeps nothing
        assert not env.step(duties)[0].requires_grad


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: make_vec("Mixed"), "make the batch with action='duty'"),
        (lambda: gymnasium.make("InverterGym/UPS-v0"), "takes a batch from gymnasium.make_vec"),
        (lambda: make_vec("UPS", vectorization_mode="sync"), "another vectorization_mode"),
        (lambda: gymnasium.wrappers.vector.NormalizeReward(make_vec("UPS")), "without wrappers"),
    ],
)
def test_what_cannot_be_differentiated_is_refused_with_the_remedy(make, message):
    with pytest.raises(ValueError, match=message):
        DifferentiableEnv(make())


@pytest.mark.parametrize(
    ("duties", "message"),
    [
        (np.zeros((3, 3)), "must be a torch tensor of float32 or float64, got ndarray"),
        (torch.zeros(3, 3, dtype=torch.float16), "got torch.float16"),
        (torch.zeros(3), r"shape \(3, 3\)"),
        (torch.full((3, 3), 1.5), "out of the range -1 to 1"),
        (torch.full((3, 3), torch.nan), "got nan"),
    ],
)
def test_bad_duties_are_refused(duties, message):
    env = differentiable()
    env.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.step(duties)


def test_a_plain_batch_loads_nothing_of_this():
    program = (
        "import sys, gymnasium, inverter_gym\n"
        "envs = gymnasium.make_vec('InverterGym/UPS-v0', 2); envs.reset(); envs.step(envs.action_space.sample())\n"
        "print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", program], check=True, capture_output=True, text=True
    ).stdout
    assert "network.step" in loaded
    assert not any(name in loaded for name in ("torch", "_plant.gradients", "duals"))
