"""`universal-pwm` and `universal-2`: their range, their files, and the recipes that make them."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch

import inverter_agents
import inverter_gym
from inverter_agents._features import product_range, traits
from inverter_agents._policies.file import PolicyFile
from inverter_agents._training.duties import Circuit, Circuits
from inverter_agents._training.products import draw_product
from inverter_agents._training.recipes import Universal2
from inverter_agents._training.recurrent import RecurrentProblem
from inverter_agents._training.universal_2 import SwitchesAcrossProducts, _DrivenProduct
from inverter_gym._internal import Scenario, Tape, only_plant
from inverter_gym.differentiable import DifferentiableEnv
from support import WEIGHTS, control, mae, make, make_vec

STORED = Path(__file__).parent / "stored" / "scaling-policy-format-1-duty.npz"
IEC = {"kind": "iec-62040-3", "rating": 10e3 / 3}
LIKE = {
    "duty": {"four-wire": "UPS-v0", "three-wire": "UPSThreeWire-v0"},
    "switches": {"four-wire": "Realistic-v0", "three-wire": "ThreeWire-v0"},
}
KINDS = [name for names in LIKE.values() for name in names.values()]
pytestmark = pytest.mark.filterwarnings("ignore:a short circuit at the voltage's peak")


def ratio(figure, policy, rival, env, config):
    result = inverter_gym.evaluate(env, [policy, rival], episodes=3, seed=500, config=config)
    return result[policy][figure] / result[rival][figure]


@pytest.mark.filterwarnings("error:this inverter is outside")
@pytest.mark.parametrize("task", ["FewSensors", "Factory", "Aircraft"])
def test_universal_pwm_beats_pr_pwm_on_both_wirings(task):
    env, config = inverter_gym.benchmark_task(task)
    config["max_episode_steps"] = 1500
    assert ratio("waveform_rms_error", "universal-pwm", "pr-pwm", env, config) < 0.8


@pytest.mark.parametrize(
    ("env", "config"),
    [
        ("Realistic-v0", {}),
        ("ThreeWire-v0", {}),
        ("UPS-v0", {"action": "switches", "control_rate": 60e3, "delay": 1 / 60e3, "load": IEC}),
    ],
)
def test_universal_2_keeps_up_with_the_search(env, config):
    assert ratio("mae", "universal-2", "mpc-anyload", env, config | {"max_episode_steps": 1500}) < 1.25


def test_a_product_of_another_size_behaves_the_same():
    """It has half the voltage and an eighth of the impedance, so four times the current."""
    ideal = {"sensors": None, "spread": None, "max_episode_steps": 400}
    small = make("UPS", load={"kind": "constant", "ohms": 16}, **ideal)
    parts = {"l1": 1.5e-4, "r1": 0.05 / 8, "c": 160e-6, "l_line": 6.25e-6, "r_line": 0.03 / 8, "u_link": 375}
    sizes = {"reference.peak": 325.27 / 2, "current_limit": 240, "saturation.current": 160}
    large = make(
        "UPS", circuit=parts | {"l2": 0, "r_load": 2}, load={"kind": "constant", "ohms": 2}, **sizes, **ideal
    )
    duties = [control(env, "universal-pwm", 399)["action"] for env in (small, large)]
    np.testing.assert_allclose(*duties, atol=1e-3)
    assert np.ptp(duties[0]) > 1


def test_it_holds_the_limit_in_a_short_circuit_and_does_not_drift():
    short = {"kind": "constant", "ohms": "short", "connected": [[0.2, 0.25]]}
    load = {"kind": "parallel", "rating": None, "loads": [IEC, short]}
    envs = make_vec("UPS", 4, load=load, max_episode_steps=-1, diagnostics=True)
    run = control(envs, "universal-pwm", 10_000)
    errors = np.sqrt(((run["v_out"] - run["v_ref"])[1:] ** 2).reshape(5, -1).mean(axis=1))  # for each 0.1 s
    assert errors[2] > 100 and errors[4] < 1.1 * errors[1] < 6
    assert np.delete(run["peak_current"], np.s_[4001:4008], axis=0).max() < 1.05 * 60


@pytest.mark.parametrize("name", ["UPS", "UPSThreeWire"])
def test_it_does_not_keep_a_short_cable_ringing_in_a_short_circuit(name):
    short = {"kind": "constant", "ohms": "short", "connected": [[0.03, None]]}
    load = {"kind": "parallel", "rating": None, "loads": [{"kind": "constant", "ohms": 16}, short]}
    envs = make_vec(name, 4, load=load, diagnostics=True, **{"circuit.l_line": 20e-6, "circuit.r_line": 0.01})
    assert control(envs, "universal-pwm", 1200)["peak_current"][620:].max() < 1.25 * 60


@pytest.mark.parametrize("name", ["UPS", "UPSThreeWire"])
def test_it_follows_a_link_that_is_not_the_nominal_one(name):
    config = {"load": {"kind": "constant", "ohms": 30}, "reference.peak": 300}
    usual, low = (
        make_vec(name, 2, diagnostics=True, mismatch={"u_dc": share}, **config) for share in (1, 0.92)
    )
    assert mae(control(low, "universal-pwm", 1000)) < 1.25 * mae(control(usual, "universal-pwm", 1000))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"delay": 150e-6}, "the delay is 150 µs, not up to 100 µs"),
        ({"reference.peak": 360}, "the output's peak is 360 V, not 150 to 345 V"),
        ({"circuit.c": 2e-6}, "the resonance of L1 with C is 3250 Hz, not 191 to 2230 Hz"),
        ({"spread.u_dc": 0.2}, "the link varies by 20%, not up to 12%"),
        ({"spread.delay": 0.5}, "the delay is not known exactly"),
        ({"circuit.l2": 2e-4, "sensors.missing": ["v_out"]}, "an L2 but no sensor of v_out"),
        ({"carrier_frequency": 7e3}, "the control rate is 2.86 times the carrier's frequency"),
    ],
)
def test_outside_its_range_it_says_how_and_what_to_do(change, words):
    with pytest.warns(UserWarning, match=f"{words}.*train gradient"):
        inverter_gym.make_policy("universal-pwm", make("UPS", **change))


def test_it_copes_with_two_periods_of_delay_where_its_guard_warns():
    config = {"load": {"kind": "constant", "ohms": 16}, "delay": 100e-6, "max_episode_steps": 1600}
    assert ratio("distortion", "universal-pwm", "pr-pwm", "UPSThreeWire-v0", config) < 1.2
    with pytest.warns(UserWarning, match="the delay is longer than one duty holds"):
        inverter_gym.make_policy("universal-pwm:guard=true", make("UPSThreeWire", delay=100e-6))


def test_the_guard_warns_where_it_collapses_the_output_for_want_of_i2():
    def error(missing):
        config = {"load": {"kind": "constant", "ohms": 16}, "sensors.missing": missing, "current_limit": 50}
        env = make_vec("UPSThreeWire", 2, diagnostics=True, **config)
        return mae(control(env, inverter_gym.make_policy("universal-pwm:guard=true", env), 1200))

    with pytest.warns(UserWarning, match="without a sensor of i2.*collapse the output"):
        assert error(["i2"]) > 20
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*collapse the output")
        assert error([]) < 5


def test_it_says_so_when_it_runs_on_another_circuit_than_it_was_built_for():
    built = inverter_gym.make_policy("universal-pwm", make("UPS"))
    with pytest.warns(UserWarning, match="built for another circuit"):
        inverter_gym.evaluate(
            "UPS-v0", {"it": built}, episodes=1, config={"delay": 0, "max_episode_steps": 50}
        )


@pytest.mark.parametrize("env", KINDS)
def test_drawn_products_lie_in_the_stated_range_and_fill_it(env):
    like, generator = Scenario.resolve(env).settings.nominal, np.random.default_rng(0)
    drawn = [draw_product(generator, like, 100).settings.nominal for _ in range(150)]
    assert [product_range.outside(product_range.RANGES[like.action], each) for each in drawn] == [[]] * 150
    spans = np.ptp([traits.traits(traits.SPANS[like.action], each)[1:] for each in drawn], axis=0)
    narrow = {name for name, span in zip(traits.SPANS[like.action], spans, strict=True) if span < 0.4}
    assert narrow <= ({"off resets"} if like.three_wire else set())


def shaken_network(scenario):
    torch.manual_seed(0)
    problem = RecurrentProblem(scenario, None, 0, "", [12, 7], None, True)
    network = problem.recurrent(5).requires_grad_(False)
    for weights in network.parameters():
        weights += 0.03 * torch.randn_like(weights)
    return problem, network


@pytest.mark.parametrize(
    ("env", "config"),
    [
        ("UPS-v0", {"sensors.missing": ["i2", "u_dc"], "current_limit": None}),
        ("UPSThreeWire-v0", {"sensors.missing": ["v_out"], "carrier_frequency": 5e3}),
    ],
)
def test_the_compiled_duties_are_those_of_the_network_that_was_trained(env, config):
    scenario = Scenario.resolve(env, config)
    (problem, network), nominal = shaken_network(scenario), scenario.settings.nominal
    weights = network.weights(torch.from_numpy(traits.traits(traits.SPANS["duty"], nominal))[None])
    circuits, memory = Circuits([Circuit(nominal, network.blueprint)]), torch.zeros(1, 6, 5)
    run = control(scenario.make(2), problem.policy(network), 200)
    for step, (observations, expected) in enumerate(zip(run["observation"], run["action"], strict=False)):
        reading = circuits.read(torch.from_numpy(observations)[None], np.full((1, 2), step))
        heads, memory = weights.step(reading.inputs, reading.sides, memory)
        np.testing.assert_allclose(reading.duties(heads, nominal.three_wire)[0], expected, atol=1e-4)
    assert (np.abs(run["action"]) < 1).mean() > 0.1


@pytest.mark.parametrize("env", LIKE["switches"].values())
def test_the_compiled_choices_are_those_of_the_network_that_was_trained(env):
    scenario = Scenario.resolve(env, {"sensors": {"missing": ["i2"]}, "current_limit": None})
    problem, network = shaken_network(scenario)
    product, decided = _DrivenProduct(scenario, network, 2, seed=0), []
    no_noise = type("NoNoise", (), {"gumbel": staticmethod(lambda size: np.zeros(size))})
    for _ in range(200):
        decided.append(product.decide(no_noise))
        product.step()
    outputs = {name: np.array([each[name] for each in decided]) for name in decided[0]}
    assert np.array_equal(outputs["modes"], control(scenario.make(2), problem.policy(network), 200)["action"])

    recorded = {name: torch.from_numpy(each)[:, None] for name, each in product.recording(outputs).items()}
    weights = network.weights(torch.from_numpy(product.traits)[None])
    heads, _ = weights.unroll(recorded["inputs"], recorded["sides"], recorded["memory"][0])
    chosen = (
        SwitchesAcrossProducts(problem, Universal2())._log_shares(heads, recorded["sides"]).argmax(0).numpy()
    )
    modes = np.stack(np.unravel_index(chosen, (2, 2, 2)), -1) if scenario.settings.three_wire else chosen
    assert (modes.reshape(200, 2, 3) == outputs["modes"]).mean() > 0.995 and len(np.unique(chosen)) > 1


@pytest.mark.parametrize(
    ("name", "config"), [("UPSThreeWire", {"delay": 70e-6}), ("Realistic", {"action": "duty"})]
)
def test_a_tape_gives_the_gradients_of_the_differentiable_environment(name, config):
    generator, (first, second) = np.random.default_rng(0), (make_vec(name, 2, **config) for _ in range(2))
    env = DifferentiableEnv(first)
    env.reset(seed=0), second.reset(seed=0)
    tape = Tape(only_plant(second))
    for _ in range(2):  # windows
        duties = torch.tensor(generator.uniform(-0.5, 0.5, (5, 2, 3)), requires_grad=True)
        weights, loss = [[generator.normal(size=(2, width)) for width in (36, 3, 3)] for _ in duties], 0
        for duty, own in zip(duties, weights, strict=True):
            observations, _, _, _, info = env.step(duty)
            results = observations, info["i1"], info["squared_error"]
            for taped, result, weight in zip(tape.step(duty.detach().numpy()), results, own, strict=False):
                np.testing.assert_allclose(taped, result.detach(), rtol=1e-5, atol=1e-5)
                loss = loss + (result * torch.from_numpy(weight)).sum()
        loss.backward()
        env.detach()
        pulled = [tape.pull_back(*own) for own in reversed(weights)]
        np.testing.assert_allclose(pulled[::-1], duties.grad, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("algorithm", "env", "settings"),
    [
        ("universal-pwm", "UPS-v0", {"updates": 60, "circuits": 2, "num_envs": 2, "learning_rate": 0.02}),
        ("universal-2", "ThreeWire-v0", {"updates": 150, "circuits": 6, "steps": 96, "rollouts": 1}),
    ],
)
def test_the_recipes_learn(algorithm, env, settings, tmp_path):
    def error(name, **own):
        path, config = tmp_path / f"{name}.npz", {"max_episode_steps": 800}
        inverter_agents.train(algorithm, env, out=path, rounds=2, monitor_episodes=0, **own)
        return inverter_gym.evaluate(env, {"it": path}, episodes=2, config=config)["it"]["mae"]

    assert error("trained", **settings) < 0.7 * error("raw", **settings | {"updates": 1, "circuits": 1})


@pytest.mark.parametrize(
    ("env", "init", "source"),
    [
        ("UPSThreeWire-v0", None, "four-wire"),
        ("UPS-v0", None, "three-wire"),
        ("UPSThreeWire-v0", "universal-pwm", "three-wire"),
    ],
)
def test_the_recipe_goes_on_from_either_wiring(env, init, source, tmp_path):
    """Without a step of learning, the weights of either wiring already control three wires."""
    given, path = WEIGHTS / f"universal-pwm-{source}.npz", tmp_path / "it.npz"
    idle = {"rounds": 1, "updates": 1, "circuits": 1, "learning_rate": 0.0, "monitor_episodes": 0}
    inverter_agents.train("universal-pwm", env, out=path, init=init or str(given), **idle)
    np.testing.assert_array_equal(PolicyFile.read(path).layers[1][0], PolicyFile.read(given).layers[1][0])
    if env == "UPSThreeWire-v0":
        assert ratio("waveform_rms_error", str(path), "pr-pwm", env, {"max_episode_steps": 1500}) < 1


@pytest.mark.parametrize(
    "init",
    [
        STORED.with_name("duty-policy-format-1-UPS.npz"),
        STORED.with_name("scaling-policy-format-1-switches.npz"),
        STORED.parent,
        "pr-pwm",
    ],
)
def test_the_recipe_goes_on_only_from_its_own_kind(init, tmp_path):
    with pytest.raises(ValueError, match="a file that `train universal-pwm` made"):
        inverter_agents.train("universal-pwm", "UPS-v0", out=tmp_path / "it.npz", init=str(init))


@pytest.mark.parametrize(
    ("metadata", "arrays", "cause"),
    [
        ({"format_version": 2}, {}, "upgrade"),
        ({"action": "switches"}, {}, "unknown"),
        ({"wiring": "three-wire"}, {}, "do not fit"),
        ({"traits": {"delay": [0, 2]}}, {}, "one slice for each trait"),
        ({"ranges": {"delay": [2, 0]}}, {}, "ends before it begins"),
        ({}, {"shortcut": np.float32(1)}, "one slice for each trait"),
    ],
)
def test_wrong_files_are_refused(metadata, arrays, cause, tmp_path):
    with np.load(STORED) as file:
        changed = json.dumps(json.loads(file["metadata"].tobytes()) | metadata).encode()
        np.savez(
            tmp_path / "policy.npz", **dict(file) | {"metadata": np.frombuffer(changed, np.uint8)} | arrays
        )
    with pytest.raises(ValueError, match=cause):
        inverter_gym.make_policy(tmp_path / "policy.npz", make("UPS"))
