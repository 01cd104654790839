"""`mpc-grid`, and `fcs-mpc` on a grid. Seeds are not the tuning ones."""

import itertools
from functools import cache

import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are

import inverter_gym
from inverter_baselines import FiniteSetMPC, GridMPC
from inverter_baselines._grid import controller
from inverter_baselines._grid.layout import ORDERS
from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.evaluate import measure
from inverter_gym.control import UnsupportedCircuit, measurements
from support import control, make, make_vec

BOTH = [GridMPC, FiniteSetMPC]
BUDGETS = {"GridFollowing": 2000, "RideThrough": 2500, "ThreeLevel": 500}
SHORT = {"grid.steps": [], "max_episode_steps": 800}  # a cycle to settle, and one to measure
CLARKE = 2 / 3 * np.exp(2j * np.pi / 3 * np.arange(3))
LEVELS = np.array([1, -1, 0])  # of each action


def run(name, kind, config=None, episodes=2, **options):
    scenario = Scenario.resolve(name, config or {})
    return measure(scenario, kind(scenario.settings.nominal, **options), range(100, 100 + episodes))[0]


@cache
def long_runs(name, kind):
    steps = {"GridFollowing": 2400, "RideThrough": 5000, "ThreeLevel": 4000}[name]  # past a step or the fault
    return run(name, kind, {"max_episode_steps": steps}, episodes=5)


@pytest.mark.parametrize(("name", "ratio"), [("GridFollowing", 0.75), ("ThreeLevel", 0.95)])
def test_the_long_horizon_distorts_less(name, ratio):
    ours, theirs = (long_runs(name, kind)["trd"].mean() for kind in BOTH)
    assert ours < ratio * theirs
    assert theirs < {"GridFollowing": 0.037, "ThreeLevel": 0.056}[name]  # and not against a weakened rival


@pytest.mark.parametrize("kind", BOTH)
def test_budget_limit_and_midpoint_hold(kind):
    for name, budget in BUDGETS.items():
        shares = long_runs(name, kind)["switching_frequency"] / budget
        assert np.abs(shares - 1).max() < 0.03 and shares.mean() <= 1
    assert long_runs("RideThrough", kind)["peak_current"].max() < 1.05 * 33.09
    assert long_runs("ThreeLevel", kind)["midpoint_offset"].max() < 15


def filter_maps(circuit, inductance, dt):
    """On (i1, v_c, i2), and from the legs' and the grid's voltages. An L filter keeps its current in all."""
    system = np.zeros((5, 5))
    if circuit.c:
        system[0] = np.array([-circuit.r1, -1, 0, 1, 0]) / circuit.l1
        system[1] = np.array([1, 0, -1, 0, 0]) / circuit.c
        system[2] = np.array([0, 1, -circuit.r2 - circuit.r_line, 0, -1]) / inductance
        return np.split(expm(system * dt)[:3], [3, 4], axis=1)
    system[0] = np.array([-circuit.r1 - circuit.r_line, 0, 0, 1, -1]) / inductance
    return np.split(expm(system * dt)[[0, 0, 0]], [3, 4], axis=1)


def brute_force(policy, measured, memory, price, horizon):
    """Every sequence's first actions and cost, simulated step by step from the controller's estimates."""
    nominal, circuit = policy.nominal, policy.nominal.circuit
    candidates = policy._planner.inductances
    inductance = candidates[np.abs(np.log(candidates * memory["fit_xy"] / memory["fit_xx"])).argmin()]
    a, b, g = filter_maps(circuit, inductance, nominal.dt)
    objective = controller.long_horizon(
        horizon, nominal, np.array([inductance]), None, nominal.switching_budget
    )
    turns = np.exp(2j * np.pi * nominal.reference.frequency * nominal.dt * np.array(ORDERS))
    grid = memory["drive"] - memory["rise"] * inductance / nominal.dt
    aim = memory["correction"] + (np.array(ORDERS) == 1) * (measured.i_ref @ CLARKE)
    steady = []  # for each order: the state, and the voltage that keeps it
    for turn, source, current in zip(turns, grid, aim, strict=True):
        of_legs, of_grid = np.linalg.solve(turn * np.eye(3) - a, np.hstack([b, g])).T
        legs = (current - of_grid[2] * source) / of_legs[2]
        steady.append([*(of_legs * legs + of_grid * source), legs / turn])

    states = np.array(list(itertools.product(range(nominal.levels), repeat=3)))
    sequences = states[np.array(list(itertools.product(range(len(states)), repeat=horizon)))]
    x = np.array([measured.i1, measured.v_c, measured.i2]) @ CLARKE
    before, costs, level_step = measured.last_action, 0.0, circuit.u_link / (nominal.levels - 1)
    for step in range(horizon):
        levels = LEVELS[sequences[:, step]]
        legs = circuit.u_dc * levels @ CLARKE
        x = x @ a.T + legs[:, None] * b.T + g.T * (grid @ turns**step)
        errors = np.column_stack([x, legs]) - turns ** (step + 1) @ np.array(steady)
        moves = np.abs(levels - before) * circuit.u_dc / level_step
        costs += np.abs(errors[:, :3]) ** 2 @ objective.weights[0] + price * moves.sum(axis=1)
        costs, before = np.where(moves.max(axis=1) > 1, np.inf, costs), levels
    system, stage = np.block([[a, b], [np.eye(4)[3:]]]), np.diag([*objective.weights[0], 0])
    slew = objective.later_price * price * 1.5 / level_step**2
    later = solve_discrete_are(system, system[:, 3:], stage, slew) - stage
    return sequences[:, 0], costs + np.einsum("ni,ij,nj->n", errors.conj(), later, errors).real


@pytest.mark.parametrize(
    ("name", "config", "horizon", "price"),
    [("GridFollowing", {}, 5, 2.0), ("ThreeLevel", {"dc_link": None}, 3, 5.0)],
)
def test_the_search_agrees_with_brute_force(name, config, horizon, price):
    env = make(name, delay=0, **{"noise.voltage": 0} | config)
    policy = GridMPC(env, horizon, switching_weight=price, max_nodes=10**9)
    observation, state, checked = env.reset(seed=100)[0], None, 0
    for step in range(400):
        action, state, costs = policy.predict_with_costs(observation, state)
        if step > 100 and step % 30 == 0 and not state[0]["caution"]:
            firsts, totals = brute_force(policy, measurements(observation, env), state[0][0], price, horizon)
            least = np.array(
                [
                    [totals[firsts[:, leg] == mode].min(initial=np.inf) for mode in range(3)]
                    for leg in range(3)
                ]
            )
            possible = np.isfinite(least)
            assert (costs - costs.min())[possible] == pytest.approx((least - least.min())[possible], abs=1e-3)
            checked += 1
        observation = env.step(action)[0]
    assert checked > 5


@pytest.mark.parametrize("name", ["RideThrough", "ThreeLevel"])
@pytest.mark.parametrize(
    ("kind", "options"), [(GridMPC, {}), (GridMPC, {"max_nodes": 10}), (FiniteSetMPC, {})]
)
def test_costs_are_finite_and_leave_the_decisions_alone(name, kind, options):
    envs, generator = make_vec(name, 3), np.random.default_rng(0)
    policy, observations, state = kind(envs, **options), envs.reset(seed=100)[0], None
    for _ in range(150):
        plain, plain_state = policy.predict(observations, state)
        actions, state, costs = policy.predict_with_costs(observations, state)
        assert (plain == actions).all() and plain_state[0].tobytes() == state[0].tobytes()
        chosen = np.take_along_axis(costs, actions[..., None], axis=2)[..., 0]
        assert np.isfinite(costs).all() and (chosen == costs.min(axis=(1, 2))[:, None]).all()
        explores = generator.random(actions.shape) < 0.1  # as a student would, "off" included
        observations = envs.step(np.where(explores, generator.integers(3, size=actions.shape), actions))[0]


@pytest.mark.parametrize("kind", BOTH)
@pytest.mark.parametrize(
    ("name", "config", "trd"),
    [
        ("GridFollowing", {"reference.frequency": 60, "reference.angles": [0, 120, 240]}, 0.04),
        ("GridFollowing", {"start": "rest", "delay": 130e-6}, 0.04),
        ("GridFollowing", {"levels": 3, "dc_link.capacitance": 1e-3}, 0.03),
        ("ThreeLevel", {"delay": 0, "grid.short_circuit_ratio": 5}, 0.04),
    ],
    ids=str,
)
def test_other_circuits(kind, name, config, trd):
    metrics = run(name, kind, config | SHORT)
    assert metrics["trd"].mean() < trd and metrics["steady_current_error"].mean() < 1.2 * trd * 18


@pytest.mark.parametrize("ratio", [2, 20])
def test_it_finds_the_grids_inductance(ratio):
    env = make("GridFollowing", **{"grid.short_circuit_ratio": ratio, "spread.l2": 0})
    policy, observation, state = FiniteSetMPC(env), env.reset(seed=100)[0], None
    for _ in range(400):
        action, state = policy.predict(observation, state)
        observation = env.step(action)[0]
    assert state[0]["fit_xx"] / state[0]["fit_xy"] == pytest.approx([3e-3 + 40.84e-3 / ratio], rel=0.1)


@pytest.mark.parametrize("kind", BOTH)
def test_options_set_the_switching_and_the_limit(kind):
    def mean(metric, **options):
        return run("ThreeLevel", kind, SHORT | {"grid.power": 12e3}, **options)[metric].mean()

    assert mean("switching_frequency", switching_budget=900) == pytest.approx(900, rel=0.05)
    free, paid = (mean("switching_frequency", switching_weight=weight) for weight in (0, 1))
    assert free > 1.5 * paid > 500
    assert mean("peak_current", current_limit=24.7) < 25.0 < mean("peak_current")


@pytest.mark.parametrize("kind", BOTH)
def test_units_change_no_decision(kind):
    own = make("ThreeLevel")
    units = own.unwrapped.observation_units * np.tile([4, 4, 4, 4, 4, 4, 4, 4, 1, 4, 4, 4], 3)
    first, second = (
        control(env, kind(env), 200)["action"] for env in (own, make("ThreeLevel", observation_units=units))
    )
    assert (first == second).all()


@pytest.mark.parametrize(
    ("kind", "name", "config", "options", "error", "cause"),
    [
        (GridMPC, "ThreeWire", {}, {}, UnsupportedCircuit, "grid"),
        (GridMPC, "GridFollowing", {"wiring": "four-wire"}, {}, UnsupportedCircuit, "four-wire"),
        (GridMPC, "GridFollowing", {"circuit.c": 1e-7}, {}, UnsupportedCircuit, "resonates"),
        (GridMPC, "GridFollowing", {"sensors.missing": ["i2"]}, {}, UnsupportedCircuit, "i2"),
        (GridMPC, "ThreeLevel", {}, {"horizon": 17}, ValueError, "horizon"),
        (GridMPC, "ThreeLevel", {}, {"switching_weight": -1}, ValueError, "switching_weight"),
        (GridMPC, "ThreeLevel", {}, {"switching_weight": 1, "switching_budget": 400}, ValueError, "not both"),
        (FiniteSetMPC, "ThreeLevel", {}, {"switching_budget": 0}, ValueError, "switching_budget"),
        (FiniteSetMPC, "ThreeLevel", {}, {"weight": 2}, ValueError, "on a grid"),
        (FiniteSetMPC, "ThreeWire", {}, {"switching_budget": 2e3}, ValueError, "with a grid"),
        (FiniteSetMPC, "ThreeWire", {"levels": 3}, {}, UnsupportedCircuit, "three-level"),
    ],
)
@pytest.mark.filterwarnings("ignore:GridMPC infers")
def test_refusals_name_the_cause(kind, name, config, options, error, cause):
    with pytest.raises(error, match=cause):
        kind(make(name, **config), **options)


@pytest.mark.parametrize(
    ("kind", "built_for", "run_on"),
    [(FiniteSetMPC, "ThreeWire", "GridFollowing"), (GridMPC, "ThreeLevel", "GridFollowing")],
)
def test_one_built_for_another_kind_of_inverter_is_refused(kind, built_for, run_on):
    with pytest.raises(UnsupportedCircuit):
        inverter_gym.evaluate(run_on, kind(make(built_for)), episodes=1)
