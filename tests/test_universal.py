import numpy as np
import pytest

import inverter_agents
import inverter_gym
from inverter_agents._training.circuits import draw_scenario
from inverter_gym._envs.scenario import Scenario
from support import control, make, measured


@pytest.mark.parametrize(
    ("name", "scenario", "rival", "ratio"),
    [
        *(("universal", each, "mpc-anyload", 1.15) for each in ("Realistic", "Rectifier", "Mixed")),
        ("universal-three-wire", "ThreeWire", "fcs-mpc", 1.0),
        ("universal-three-wire", "SixPulse", "mpc-anyload", 1.25),
    ],
)
def test_it_keeps_up_with_its_rival(name, scenario, rival, ratio):
    result = inverter_gym.evaluate(f"{scenario}-v0", [name, rival], episodes=16, seed=9000)
    assert result[name]["mae"] < ratio * result[rival]["mae"]


def test_it_scales_itself():
    """A circuit at half the voltage and twice the impedance behaves the same."""
    parts = {
        "l1": 18e-3,
        "l2": 6e-3,
        "c": 30e-6,
        "l_line": 3e-3,
        "r_line": 1.0,
        "r_load": 200.0,
        "u_dc": 400.0,
    }
    usual = control(make("Nominal"), "universal", 300)
    scaled = control(make("Nominal", circuit=parts, reference={"peak": 190.0}), "universal", 300)
    assert (usual["action"] == scaled["action"]).mean() > 0.99


def test_it_warns_outside_its_range_and_refuses_the_other_wiring():
    with pytest.warns(UserWarning, match="outside the range.*period / sqrt"):
        inverter_gym.make_policy("universal", make("Realistic", circuit={"c": 6e-6}))
    with pytest.raises(ValueError, match="wire"):
        inverter_gym.make_policy("universal", make("ThreeWire"))


@pytest.mark.parametrize("name", ["Mixed-v0", "ThreeWire-v0"])
def test_drawn_circuits_lie_in_the_stated_range(name):
    from inverter_agents._features import ranges

    generator, named = np.random.default_rng(0), Scenario.resolve(name)
    for _ in range(60):
        settings = draw_scenario(generator, named, 100).settings
        assert ranges.outside(ranges.RANGES[settings.wiring], settings.nominal) == ""


@pytest.mark.parametrize(
    ("scenario", "guarded", "bare", "config"),
    [
        ("Overload", "universal", "universal:guard=false", {}),
        ("Overload", "guarded:policy=imitation-realistic", "imitation-realistic", {}),
        ("Overload", "guarded:policy=random", "random", {"delay": 125e-6}),
        ("ThreeWire", "universal-three-wire", "universal-three-wire:guard=false", {"current_limit": 18.0}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*different circuit")
def test_the_guard_keeps_the_limit_and_says_how_often_it_acts(scenario, guarded, bare, config):
    result = inverter_gym.evaluate(f"{scenario}-v0", [guarded, bare], episodes=8, config=config)
    limit = inverter_gym.control.nominal(make(scenario, **config)).current_limit
    peaks = {name: max(result[name]["episodes"]["peak_current"]) for name in (guarded, bare)}
    assert peaks[guarded] < 1.05 * limit < peaks[bare]
    assert 0 < result[guarded]["guard_share"] < 1
    assert result[bare]["guard_share"] is None
    assert "guard" in str(result)


def test_the_guard_is_idle_below_the_limit():
    env = make("Realistic")
    bare, guarded = control(env, "mpc", 400), control(env, "guarded:policy=mpc,current_limit=90", 400)
    assert np.abs(measured(env, bare["observation"], "i1")).max() < 70
    assert np.array_equal(bare["action"], guarded["action"])
    with pytest.raises(ValueError, match="needs a current_limit"):
        inverter_gym.make_policy("guarded:policy=mpc", env)


@pytest.mark.parametrize("scenario", ["Mixed", "ThreeWire"])
def test_the_recipe_learns_and_repeats(scenario, tmp_path):
    small = {
        "rounds": 4,
        "imitation_share": 0.75,
        "circuits": 4,
        "episodes": 12,
        "steps": 128,
        "updates": 250,
    }
    runs = [
        inverter_agents.train("universal", f"{scenario}-v0", out=tmp_path / name, monitor_episodes=0, **small)
        for name in ("a.npz", "b.npz")
    ]
    assert runs[0].options["weights_sha256"] == runs[1].options["weights_sha256"]
    assert (
        inverter_gym.evaluate(f"{scenario}-v0", [tmp_path / "a.npz"], episodes=2)[str(tmp_path / "a.npz")][
            "mae"
        ]
        < 15
    )


@pytest.mark.parametrize("scenario", ["Mixed", "Overload", "ThreeWire", "SixPulse"])
@pytest.mark.parametrize("algorithm", ["bc", "cql", "dagger", "ppo", "dqn"])
def test_every_algorithm_runs_on_the_harder_scenarios(algorithm, scenario, tmp_path):
    config, own = {"max_episode_steps": 128}, {"num_envs": 4}
    if algorithm in ("bc", "cql"):
        inverter_gym.generate_dataset(
            "hard/small-v0", f"{scenario}-v0", "mpc-anyload", episodes=2, config=config, costs=True
        )
        own = {"dataset": "hard/small-v0", "updates": 5}
    elif algorithm == "dagger":
        own = {"episodes": 2, "updates": 5}
    policy = inverter_agents.train(
        algorithm,
        f"{scenario}-v0",
        out=tmp_path / "p.npz",
        config=config,
        rounds=2,
        monitor_episodes=1,
        **own,
    )
    assert policy.metadata["features"] == (
        "universal" if scenario in ("Mixed", "Overload") else "universal-three-wire"
    )
    assert np.isfinite([point["mae"] for point in policy.metadata["training"]["curve"]]).all()
