import itertools

import numba
import numpy as np
import pytest

import inverter_gym
from inverter_baselines import RecedingHorizon
from inverter_baselines._rho import rls
from support import DT, PAPER, control, mae, make, make_vec, measured, output, transition

WIDE_LOADS = {
    "kind": "steps",
    "times": [0.001, 0.003, 0.005, 0.007],
    "ohms": [[3, 70, 900], 150, [40, 5e3, 20], 60],
}


def sequence_costs(env, observation, phase, loads, sequences, substeps):
    """Brute force with SciPy's matrix exponential."""
    i1, i2, v_c, v_ref, dv_ref = (
        measured(env, observation, name)[phase] for name in ("i1", "i2", "v_c", "v_ref", "dv_ref")
    )
    x, costs, omega = np.tile([i1, i2, v_c, 1.0], (len(sequences), 1)), 0, 100 * np.pi
    for step, ohms in enumerate(loads):
        maps = np.array([transition(PAPER, ohms, mode, DT / substeps) for mode in range(3)])[
            sequences[:, step]
        ]
        for substep in range(substeps):
            x, angle = np.einsum("nij,nj->ni", maps, x), omega * DT * (step + (substep + 1) / substeps)
            costs += (output(PAPER, ohms, x) - v_ref * np.cos(angle) - dv_ref / omega * np.sin(angle)) ** 2
    return costs


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"solver": "branch-and-bound"},
        {"solver": "enumeration"},
        {"horizon": 1},
        {"horizon": 7},
        {"horizon": 3, "substeps": 5},
    ],
    ids=str,
)
def test_odcm_is_optimal_for_the_forecast_loads(options):
    env = make(load=WIDE_LOADS)
    policy, state = RecedingHorizon(env, **options), None
    sequences = np.array(list(itertools.product(range(3), repeat=options.get("horizon", 5))))
    observation, _ = env.reset(seed=0)
    for step in range(170):
        action, state, costs = policy.predict_with_costs(observation, state)
        loads = policy.load_forecast(state)[0, step % 3].clip(1, 1e6)
        exact = sequence_costs(env, observation, step % 3, loads, sequences, options.get("substeps", 1))
        best = exact.reshape(3, -1).min(axis=1)
        np.testing.assert_allclose(costs[step % 3], best, rtol=1e-6, atol=1e-6)
        assert best[action[step % 3]] <= best.min() * (1 + 1e-6)
        observation = env.step(action)[0]


@pytest.mark.parametrize(
    "name", ["rho-rls:horizon=8", "opcm-rls:pwm_periods=2", "mpc:horizon=5,switching_penalty=3"]
)
def test_branch_and_bound_matches_enumeration(name):
    runs = [
        control(make("RandomLoad"), f"{name},solver={solver}", 400)
        for solver in ("branch-and-bound", "enumeration")
    ]
    assert np.array_equal(runs[0]["action"], runs[1]["action"])


@pytest.mark.parametrize(("frequency", "periods"), [(4000, 1), (10_000, 3), (2000, 1)])
def test_opcm_picks_the_best_pwm_pattern(frequency, periods):
    env, length = make(), 20_000 // frequency
    policy = RecedingHorizon(env, "opcm", rls=False, pwm_frequency=frequency, pwm_periods=periods)
    run = control(env, policy, 20 * length)
    patterns = list(itertools.combinations_with_replacement(range(3), length))
    sequences = np.array(list(itertools.product(patterns, repeat=periods))).reshape(-1, length * periods)
    for start in range(0, 20 * length, length):
        costs = sequence_costs(env, run["observation"][start], 0, [100] * length * periods, sequences, 1)
        assert np.array_equal(run["action"][start : start + length, 0], sequences[costs.argmin(), :length])
    duties, gates = policy.duty_ratios(run["action"]), inverter_gym.gate_signals(run["action"])
    np.testing.assert_allclose(duties.sum(axis=2), 1)
    np.testing.assert_allclose(duties[..., :2].reshape(20, 6), gates.reshape(20, length, 6).mean(axis=1))


def test_gate_signals():
    assert inverter_gym.gate_signals([0, 1, 2]).tolist() == [1, 0, 0, 1, 0, 0]


def test_changing_mode_while_running():
    env = make("LoadShift")
    policy, state, actions, errors = RecedingHorizon(env), None, [], []
    observation, _ = env.reset(seed=0)
    for step in range(900):
        policy.mode = "opcm" if 503 <= step < 705 else "odcm"
        action, state = policy.predict(observation, state)
        observation, *_, info = env.step(action)
        actions.append(action)
        errors.append(np.abs(info["v_out"] - info["v_ref"]).mean())
    assert (np.diff(np.reshape(actions[503:703], (-1, 5, 3)), axis=1) >= 0).all()
    assert np.mean(errors[750:]) < 1.5 < np.mean(errors[520:700]) < 8


def load_observations(env, ohms):
    """Observations from which equation 24 gives these loads."""
    observations = np.zeros((len(ohms), 3, 12), np.float32)
    units = env.unwrapped.observation_units
    observations[..., 1], observations[..., 4] = 2 / units[1], 2 * np.asarray(ohms)[:, None] / units[4]
    return observations.reshape(-1, 36)


@pytest.mark.parametrize(("window", "horizon", "forgetting"), [(10, 5, 1.0), (10, 5, 0.98), (20, 3, 1.0)])
def test_rls_follows_the_papers_table(window, horizon, forgetting):
    env, w = make(), np.random.default_rng(0).normal(20, 10, 150)
    policy, state = RecedingHorizon(env, horizon=horizon, window=window, forgetting=forgetting), None
    r, p = np.zeros((horizon, window)), 1e-3 * np.eye(window)
    for t, observation in enumerate(load_observations(env, 100 + w)):
        _, state = policy.predict(observation, state)
        forecast = np.zeros(horizon)
        if t >= window + horizon:
            u = w[t - window - horizon + 1 : t - horizon + 1]
            gain = u @ p / (forgetting + u @ p @ u)
            r, p = (
                r + np.outer(w[t - horizon + 1 : t + 1] - r @ u, gain),
                (p - np.outer(gain, u @ p)) / forgetting,
            )
            forecast = r @ w[t - window + 1 : t + 1]
        np.testing.assert_allclose(policy.load_forecast(state)[0, 0], 100 + forecast, atol=1e-3)


@pytest.mark.parametrize("forgetting", [1.0, 0.95])
def test_rls_stays_accurate_over_a_million_steps(forgetting):
    @numba.njit
    def last_forecasts(samples, memory):
        work, forecasts = np.empty(32), np.empty((len(samples), 5))
        for stretch in range(len(samples)):
            for sample in samples[stretch]:
                rls.update(memory, work, sample, 10, 5, forgetting, 1e-3)
            forecasts[stretch] = memory[:5]
        return forecasts

    # Long steady loads are the hard case: they excite one direction of ten.
    levels = np.array([50, 0, -52.7, 80, 0, 3, 900, -60.0])[:, None]
    samples = levels + np.random.default_rng(0).normal(0, 1e-5, (8, 125_000))
    forecasts = last_forecasts(samples, np.zeros(rls.memory_size(10, 5)))
    np.testing.assert_allclose(forecasts, np.tile(levels, 5), atol=0.05)


def test_the_sample_is_held_at_a_zero_crossing():
    env = make()
    policy, state = RecedingHorizon(env), None
    for observation in [*load_observations(env, [150] * 200), *np.zeros((50, 36))]:
        _, state = policy.predict(observation, state)
    np.testing.assert_allclose(policy.load_forecast(state), 150, atol=0.2)


@pytest.mark.parametrize(
    "name",
    ["rho-rls", "opcm-rls", "mpc", "pr-pwm", "pr-pwm:repetitive_gain=0.5", "mpc-pwm", "imitation-realistic"],
)
@pytest.mark.filterwarnings("ignore:the policy was trained")
def test_batches_restarts_and_state(name):
    action = "duty" if "pwm" in name else "switches"
    envs = make_vec(num_envs=7, action=action)
    policy = inverter_gym.make_policy(name, envs)
    batch = control(envs, policy, 123, seed=10)
    assert np.array_equal(
        control(make("RandomLoad", action=action), policy, 123, seed=16)["action"], batch["action"][:, 6]
    )

    state = None
    for observations in batch["observation"][:42]:
        _, state = policy.predict(observations, state)
    before = state[0].copy()
    _, restarted = policy.predict(batch["observation"][42], state, np.arange(7) == 2)
    assert state[0].tobytes() == before.tobytes()
    assert (
        restarted[0][2].tobytes() == policy.predict(batch["observation"][42], None, True)[1][0][2].tobytes()
    )
    assert restarted[0][3].tobytes() == policy.predict(batch["observation"][42], state)[1][0][3].tobytes()
    for observation, own, cause in [
        (np.zeros(35), None, "shape"),
        (np.full(36, np.nan), None, "finite"),
        (np.zeros(36), state, "state"),
    ]:
        with pytest.raises(ValueError, match=cause):
            policy.predict(observation, own)


def test_evaluate_policy_ranks_the_papers_controllers():
    from stable_baselines3.common.evaluation import evaluate_policy
    from stable_baselines3.common.monitor import Monitor

    env, returns = Monitor(make("LoadShift")), {}
    for name in ("rho-rls", "rho", "opcm-rls", "opcm"):
        returns[name], spread = evaluate_policy(inverter_gym.make_policy(name, env), env, 2)
        assert spread == 0
    assert (
        returns["rho-rls"] > returns["rho"]
        and returns["rho-rls"] > returns["opcm-rls"] > returns["opcm"] > 1000
    )


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("rho:horizon=40", "horizon must be between"),
        ("rho:horizon=2.5", "whole"),
        ("opcm:pwm_frequency=3000", "divide"),
        ("opcm:pwm_periods=1000000000", "too long"),
        ("rho:horizn=3", "did you mean 'horizon'"),
        ("rho-rls:forgetting=0", "forgetting"),
        ("pr-pwm", "action='duty'"),
        ("lqr", "no policy or file"),
    ],
)
def test_bad_policies_are_refused(name, cause):
    with pytest.raises(ValueError, match=cause):
        inverter_gym.make_policy(name, make())


def test_horizon_twelve_is_usable():
    assert mae(control(make(), "rho:horizon=12", 400)) < 1.2


def test_hardware_baselines_hold_where_the_papers_controller_fails():
    realistic = inverter_gym.evaluate("Realistic-v0", ["mpc", "pr-pwm", "rho-rls"], episodes=8)
    assert max(realistic["mpc"]["mae"], realistic["pr-pwm"]["mae"]) < 3 and realistic["rho-rls"]["mae"] > 100
    rectifier = inverter_gym.evaluate("Rectifier-v0", ["mpc", "pr-pwm"], episodes=4)
    assert max(rectifier["mpc"]["episodes"]["mae"] + rectifier["pr-pwm"]["episodes"]["mae"]) < 12


@pytest.mark.parametrize(
    "config",
    [
        {"delay": 20e-6},
        {"delay": 130e-6},
        {"load": {"kind": "constant", "ohms": [20, 60, "open"]}},
        {"load": {"kind": "constant", "ohms": 40, "inductance": 0.05}},
        {"reference": {"steps": [{"time": 0.03, "frequency": 60}]}, "dc_link": {"ripple": 0.05}},
    ],
    ids=str,
)
def test_hardware_baselines_elsewhere(config):
    result = inverter_gym.evaluate("Realistic-v0", ["mpc", "pr-pwm"], episodes=3, config=config)
    assert max(result["mpc"]["mae"], result["pr-pwm"]["mae"]) < 3


def test_mpc_switching_penalty_and_current_limit():
    result = inverter_gym.evaluate(
        "Realistic-v0", ["mpc", "mpc:switching_penalty=20", "mpc:current_limit=20"], episodes=3
    )
    assert (
        result["mpc:switching_penalty=20"]["switching_frequency"] < 0.7 * result["mpc"]["switching_frequency"]
    )
    assert result["mpc:current_limit=20"]["peak_current"] < 22 < 40 < result["mpc"]["peak_current"]


def test_random_policy_is_uniform():
    actions = control(make_vec(num_envs=50), "random", 100)["action"]
    np.testing.assert_allclose(np.bincount(actions.ravel()) / actions.size, 1 / 3, atol=0.02)
    assert (actions[..., 0] == actions[..., 1]).mean() == pytest.approx(1 / 3, abs=0.03)
