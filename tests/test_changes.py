"""A setting that was given is in force and on record, or is refused, however it was given."""

import copy
import json
import pickle
import warnings

import gymnasium
import minari
import numpy as np
import pytest
from click.testing import CliRunner
from gymnasium.envs.registration import EnvSpec

import inverter_gym
from inverter_gym._cli.main import cli as commands
from inverter_gym._config.settings import SETTING_NAMES
from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.benchmark.suite_1 import TASKS
from inverter_gym.wrappers import DiscreteAction, PerPhase, VectorDiscreteAction
from support import IDS, make, make_vec, measured, random_actions, replay

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*is set to None")  # Minari's

HEAVY = {"kind": "constant", "ohms": 20}
VALUES = {
    "load_rate": 10e3,
    "circuit": {"l1": 0.01},
    "wiring": "three-wire",
    "reference": {"peak": 300},
    "control_rate": 25e3,
    "carrier_frequency": 5e3,
    "delay": 1e-5,
    "off_mode": "reset",
    "dead_time": 1e-6,
    "noise": {"voltage": 1},
    "sensors": {"voltage": {"offset": 1}},
    "saturation": {"current": 40, "remaining": 0.7},
    "spread": {"c": 0.1},
    "current_limit": 40,
    "trip": True,
    "reward": {"scale": 3},
    "start": "steady",
    "random_start": True,
    "load": HEAVY,
    "mismatch": {"c": 1.1},
    "dc_link": {"ripple": 0.1},
}
UNCHANGEABLE = {"action": "duty", "observation_units": np.ones(36), "max_episode_steps": 5}
UNCHANGEABLE |= {"levels": 3, "grid": {}}


def settings_of(env):
    return repr(env.unwrapped.settings)


def rebuilt(env):
    build = gymnasium.make if isinstance(env, gymnasium.Env) else gymnasium.make_vec
    return build(EnvSpec.from_json(env.spec.to_json()))


def adapted(**settings):
    from inverter_gym.sb3 import SB3VecEnv

    return SB3VecEnv(PerPhase(make_vec("Nominal", **settings)))


ASSIGNABLE = {
    "single": lambda **settings: make(**settings).unwrapped,
    "batch": lambda **settings: make_vec("Nominal", **settings),
    "PerPhase": lambda **settings: PerPhase(make_vec("Nominal", **settings)),
    "VectorDiscreteAction": lambda **settings: VectorDiscreteAction(make_vec("Nominal", **settings)),
    "SB3VecEnv": adapted,
}


@pytest.mark.parametrize("build", ASSIGNABLE.values(), ids=ASSIGNABLE)
def test_assigning_any_setting_is_configure_or_is_refused(build):
    assert {*VALUES, *UNCHANGEABLE} == {*SETTING_NAMES, "max_episode_steps"}
    base = {"off_mode": "diodes", "current_limit": 30}
    for name, value in VALUES.items():
        env = build(**base)
        setattr(env, name, value)
        assert getattr(env, name) == value
        assert settings_of(getattr(env, "env", env)) == settings_of(make(**base | {name: value})), name
    for name, value in UNCHANGEABLE.items():
        with pytest.raises(ValueError, match="action space|other units|fixed|other things|load.s place"):
            setattr(env, name, value)


def test_a_setting_reads_back_but_cannot_be_edited_in_place():
    env = make("LoadShift").unwrapped
    with pytest.raises(TypeError, match="configure"):
        env.load["ohms"] = [20] * 4
    with pytest.raises(TypeError, match="configure"):
        env.load["ohms"][0] = 20
    before = env.reset(seed=0)[0]
    for name in SETTING_NAMES:
        setattr(env, name, getattr(env, name))
    assert np.array_equal(env.reset(seed=0)[0], before)
    env.load |= {"ohms": [20] * 4}
    assert env.reset()[1]["r_load"][0] == 20


@pytest.mark.filterwarnings("ignore:This process.*is multi-threaded")
@pytest.mark.parametrize("mode", ["vector_entry_point", "sync", "async"])
def test_set_attr_get_attr_and_call_on_every_batch(mode):
    envs = make_vec("RandomLoad", 2, vectorization_mode=mode, **{"diagnostics": True} if "_" in mode else {})
    envs.set_attr("load", [HEAVY, HEAVY])
    envs.set_attr("load.ohms", 30)
    assert envs.call("configure", delay=1e-5) == (None, None)
    assert envs.get_attr("load") == (HEAVY | {"ohms": 30},) * 2 and envs.get_attr("delay") == (1e-5, 1e-5)
    assert envs.get_attr("action_space") == (envs.single_action_space,) * 2
    assert envs.get_attr("spec")[1].kwargs["delay"] == 1e-5
    observations, info = envs.reset(seed=0)
    assert (info["r_load"] == 30).all()
    assert np.array_equal(envs.call("set_state", envs.call("get_state")[1]), observations[[1, 1]])
    if mode != "async":  # whose workers end at any error
        with pytest.raises(ValueError, match="fixed"):
            envs.set_attr("max_episode_steps", 5)
    envs.close()


def test_our_batch_refuses_what_it_cannot_do():
    envs = make_vec(num_envs=2)
    for name, values, cause in [
        ("delay", [0, 1e-5], "equal for all"),
        ("delay", [0], "2 values"),
        ("diagnostics", True, "fixed"),
    ]:
        with pytest.raises(ValueError, match=cause):
            envs.set_attr(name, values)
    with pytest.raises(ValueError, match="itself"):
        envs.call("reset")


def test_a_setting_assigned_to_a_wrapper_gets_a_warning():
    from stable_baselines3.common.env_util import make_vec_env

    env, envs = DiscreteAction(make()), make_vec_env(IDS[0])
    for each in (env, envs, gymnasium.wrappers.DelayObservation(make(), 1)):
        each.reset()
    env.load = HEAVY
    envs.set_attr("load", HEAVY)
    for each in (env, envs):
        with pytest.warns(UserWarning, match="load was assigned to the wrapper .* no effect"):
            each.reset()


def test_a_setting_assigned_to_any_layer_of_the_two_libraries_gets_a_warning():
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    from inverter_gym.sb3 import SB3VecEnv

    for env in (
        gymnasium.wrappers.NormalizeObservation(make()),
        gymnasium.wrappers.vector.RecordEpisodeStatistics(make_vec(num_envs=2)),
        make_vec(num_envs=2, vectorization_mode="sync"),
        VecNormalize(SB3VecEnv(make_vec(num_envs=2))),
    ):
        env.reset()
        env.dead_time = 1e-6
        with pytest.warns(UserWarning, match=f"dead_time was assigned to the wrapper {type(env).__name__}"):
            env.reset()
    for name, wrapper in [("load", gymnasium.wrappers.NormalizeReward), ("circuit.r_load", None)]:
        envs = make_vec_env(IDS[0], wrapper_class=wrapper)
        envs.set_attr(name, 33)
        with pytest.warns(UserWarning, match=f"{name} was assigned to the wrapper"):
            envs.reset()


def test_set_attr_refuses_near_misses_and_takes_labels():
    from inverter_gym.sb3 import SB3VecEnv

    misses = {"u_dc": "circuit.u_dc", "deadtime": "dead_time", "ohms": "load.ohms", "circut.r1": "circuit.r1"}
    for envs in (make_vec(num_envs=3), SB3VecEnv(make_vec(num_envs=3))):
        for name, meant in misses.items():
            with pytest.raises(ValueError, match=f"did you mean '{meant}'"):
                envs.set_attr(name, 1)
        for name in ("label", "stage", "difficulty", "last_reward", "trial"):
            envs.set_attr(name, 7)
            assert list(envs.get_attr(name)) == [7] * 3
    wrapper = gymnasium.vector.VectorWrapper(make_vec(num_envs=3))
    wrapper.scale = 1
    SB3VecEnv(wrapper).set_attr("scale", 2)
    assert wrapper.scale == 2
    with pytest.raises(ValueError, match="configure takes a list as one value"):
        wrapper.unwrapped.set_attr("load.ohms", [50, 50, 80])


@pytest.mark.parametrize("clone", [None, copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_every_wrappers_spec_follows_configure(clone):
    inner = make("RandomLoad", max_episode_steps=7)
    earlier, original = inner.spec, DiscreteAction(inner)
    assert original.spec.kwargs == earlier.kwargs
    env = clone(original) if clone else original
    for ohms in (20, 30):
        env.unwrapped.load = HEAVY | {"ohms": ohms}
        twin = rebuilt(env)
        assert twin.reset()[1]["r_load"][0] == ohms and twin.spec.max_episode_steps == 7
    assert earlier.kwargs["load"]["kind"] == "random"
    assert original.spec.kwargs["load"]["kind"] == ("random" if clone else "constant")


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_minaris_collector_records_the_settings_that_ran():
    env = minari.DataCollector(make("RandomLoad", max_episode_steps=5))
    for ohms in (20, 30):
        env.unwrapped.load = HEAVY | {"ohms": ohms}
        replay(env, random_actions(5))
        dataset = env.create_dataset(f"test/ohms{ohms}-v0")
        for for_evaluation in (False, True):
            assert dataset.recover_environment(eval_env=for_evaluation).reset()[1]["r_load"][0] == ohms
    replay(env, random_actions(5))
    env.unwrapped.load = HEAVY
    with pytest.warns(UserWarning, match="episodes with earlier settings"):
        env.reset(options={"minari_autoseed": False})
    with pytest.raises(ValueError, match="cannot store a snapshot"):
        env.reset(options={"snapshot": env.unwrapped.get_state()})


@pytest.mark.parametrize("build", [make, make_vec])
def test_configure_keeps_the_units_while_the_signals_fit(build):
    env = build("ThreeWire")
    units, own = env.unwrapped.observation_units, settings_of(env)
    assert (make("ThreeWire", **{"reference.frequency": 60}).unwrapped.observation_units != units).any()
    env.unwrapped.configure(**{"reference.frequency": 60})
    assert np.array_equal(env.unwrapped.observation_units, units)
    assert settings_of(rebuilt(env)) == settings_of(env)
    slopes = measured(env, env.reset(seed=0)[0], "dv_ref")
    np.testing.assert_allclose(np.sqrt(2 * (slopes**2).mean(axis=-1)), 325 * 2 * np.pi * 60, rtol=1e-5)
    with pytest.raises(ValueError, match="dv_ref would be clipped"):
        env.unwrapped.configure(**{"reference.frequency": 2000})
    with pytest.raises(ValueError, match="v_c.* would all but vanish"):
        env.unwrapped.configure(**{"circuit.u_link": 48, "reference.peak": 20})
    env.unwrapped.configure(**{"reference.frequency": 50})
    assert settings_of(env) == settings_of(rebuilt(env)) == own


def configured(name, **settings):
    env = make(name)
    env.unwrapped.configure(**settings)
    return env


WAYS = {
    "make": lambda name, settings: make(name, **settings).unwrapped.settings,
    "make_vec": lambda name, settings: make_vec(name, **settings).settings,
    "sync": lambda name, settings: make_vec(name, 1, vectorization_mode="sync", **settings).call("settings")[
        0
    ],
    "configure": lambda name, settings: configured(name, **settings).unwrapped.settings,
    "spec": lambda name, settings: rebuilt(make(name, **settings)).unwrapped.settings,
    "config": lambda name, settings: Scenario.resolve(name, settings).settings,
}


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
def test_a_dotted_name_changes_one_key(way):
    own = make("ThreeWire").unwrapped.settings.circuit
    circuit = way("ThreeWire", {"circuit.r1": 0.2, "circuit.u_dc": 360}).circuit
    assert vars(circuit) == vars(own) | {"r1": 0.2, "u_dc": 360}
    load = way("Rectifier", {"load.rectifier.capacitance": 1e-3}).load
    assert (load.capacitance, load.precharge, load.ohms[0, 0]) == (1e-3, 340, 150)
    assert vars(way("Nominal", {"noise.current": 1, "noise": {"voltage": 2}}).noise) == {
        "voltage": 2,
        "current": 1,
    }
    for settings, cause in [
        ({"circuit.r3": 1}, "unknown key 'r3'"),
        ({"delay.x": 1}, "delay has no keys"),
        ({"circuit.u_dc": 400, "circuit.u_link": 800}, "either"),
    ]:
        with pytest.raises(ValueError, match=cause):
            way("ThreeWire", settings)


def test_an_earlier_dotted_name_does_not_override_a_later_section():
    env = make(**{"noise.voltage": 1})
    assert gymnasium.make(env.spec, noise={"voltage": 2}).unwrapped.settings.noise.voltage == 2
    env.unwrapped.noise = {"voltage": 3}
    assert rebuilt(env).unwrapped.settings.noise.voltage == 3


def test_an_id_that_is_registered_with_a_dotted_name(monkeypatch):
    spec = EnvSpec("Mine-v0", "inverter_gym:InverterEnv", kwargs={"noise.voltage": 1})
    monkeypatch.setitem(gymnasium.registry, spec.id, spec)
    assert gymnasium.make(spec.id, **{"noise.current": 2}).unwrapped.noise == {"voltage": 1, "current": 2}
    assert gymnasium.make(gymnasium.make(spec.id).spec).unwrapped.noise == {"voltage": 1}
    with pytest.raises(ValueError, match="would override"):
        gymnasium.make(spec.id, noise={"voltage": 2})


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
@pytest.mark.parametrize(
    ("name", "settings", "named"),
    [
        ("ThreeWire", {"circuit": {"r1": 0.2}}, r"u_link from 700 to 1600, .*\*\*\{'circuit.r1'.*--set"),
        ("ThreeWire", {"reference": {"peak": 300}}, r"changed reference.angles from \[0.0, -120.0"),
        ("Realistic", {"noise": {"voltage": 2}}, r"changed noise.current from 0.05 to 0\. "),
        ("Realistic", {"spread": {"l1": 0, "l2": 0, "c": 0}}, r"changed spread.u_dc from 0.05 to 0\. "),
        ("Rectifier", {"load": HEAVY}, "changed load.rectifier from"),
        ("Rectifier", {"load.rectifier": {"capacitance": 1e-3}}, "load.rectifier.precharge from 340 to 0"),
        ("SixPulse", {"load": {"kind": "random", "low": 60}}, "load.high from 1000 to 200"),
    ],
)
def test_keys_that_change_by_being_left_out_are_named(way, name, settings, named):
    with pytest.warns(UserWarning, match=named):
        way(name, settings)


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
def test_a_replacement_that_hides_nothing_is_quiet(way):
    circuit = dict(make("ThreeWire").unwrapped.circuit)
    circuit["u_dc"] = circuit.pop("u_link") / 2
    assert way("ThreeWire", {"circuit": circuit, "load": HEAVY}).circuit.u_link == 700
    assert way("Realistic", {"noise": None, "spread": {}, "circuit": {"l1": 0.01}}).noise.current == 0
    assert way("RandomLoad", {"load": {"kind": "random", "low": 14}}).load.random.high == 200
    assert way("Rectifier", {"load": HEAVY | {"rectifier": None}}).load.bridge is None


def test_a_warning_that_is_an_error_leaves_the_environment_as_it_was():
    env = make("Realistic")
    with pytest.raises(UserWarning):
        env.unwrapped.configure(noise={"voltage": 2})
    assert settings_of(env) == settings_of(rebuilt(env)) == settings_of(make("Realistic"))


def test_our_own_scenarios_get_no_warning():
    from inverter_agents._training.circuits import draw_scenario

    generator = np.random.default_rng(0)
    scenarios = [Scenario.resolve(env_id) for env_id in IDS] + [task.scenario() for task in TASKS.values()]
    scenarios += [draw_scenario(generator, scenario, 10) for scenario in scenarios * 10]
    for scenario in scenarios:
        assert Scenario.resolve(scenario.id, scenario.config) == scenario


def test_files_set_and_python_share_the_dotted_names(tmp_path):
    def run(*options):
        arguments = ["evaluate", "--env", "Realistic", "--policy", "random", "--episodes", "1", "--json"]
        arguments += ["--quiet", "--set", "max_episode_steps=50", *map(str, options)]
        return json.loads(CliRunner().invoke(commands, arguments, catch_exceptions=False).stdout)["config"]

    (tmp_path / "key.toml").write_text('"noise.voltage" = 2')
    (tmp_path / "section.toml").write_text("[noise]\nvoltage = 2")
    config = {"noise.voltage": 2, "max_episode_steps": 50}
    expected = inverter_gym.evaluate("Realistic", "random", episodes=1, config=config).to_dict()["config"]
    assert expected["noise"] == {"voltage": 2, "current": 0.05}
    assert run("--config", tmp_path / "key.toml") == run("--set", "noise.voltage=2") == expected
    assert run("--config", tmp_path / "section.toml", "--set", "noise.current=0.05") == expected
    with pytest.warns(UserWarning, match="noise.current from 0.05 to 0"):
        assert run("--config", tmp_path / "section.toml")["noise"] == {"voltage": 2}


def test_a_small_filter_is_told_what_it_inherits_and_how_long_it_runs(cli, tmp_path):
    circuit = {"l1": 0.2e-3, "c": 250e-6, "l2": 0, "u_link": 800}
    (tmp_path / "ups.json").write_text(json.dumps({"control_rate": 8000, "circuit": circuit}))
    result = cli(
        "evaluate", "--env", "Realistic", "--config", "ups.json", "--policy", "random", "--episodes", 1
    )
    assert "l_line = 0.0015 H (7.5 times l1), r_line = 0.5" in result.stderr
    assert "r_load = 100" in result.stderr and "Episodes last 0.25 s" in result.stderr

    with warnings.catch_warnings(action="error"):
        make(circuit=circuit | {"l_line": 1.5e-3, "r_line": 0.5, "r_load": 100})
    with pytest.warns(UserWarning, match=r"paper's u_dc = 800 V \(33.3 times the reference's peak\)"):
        make(circuit={"l1": 0.01}, reference={"peak": 24})


def test_a_subclass_keeps_attributes_of_its_own_that_are_named_as_settings():
    class Mine(inverter_gym.InverterEnv):
        def __init__(self):
            self.start = 12.5
            super().__init__()
            self.max_episode_steps = 7

        def step(self, action):
            self.action = action
            return super().step(action)

    with pytest.warns(UserWarning, match="plain attribute.*configure"):
        env = Mine()
        env.set_wrapper_attr("load", {"kind": "constant", "ohms": 20})
        env.set_wrapper_attr("start", 13.5)
        env.reset(seed=0)
        info = env.step([0, 1, 2])[4]
    assert (env.start, env.action, env.max_episode_steps) == (13.5, [0, 1, 2], 7)
    assert (env.settings.start, info["r_load"][0], env.load["ohms"]) == ("rest", 20, 20)
