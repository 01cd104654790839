"""The metrics on known signals, and the waveform between instants against an ODE solver."""

import numpy as np
import pytest
from scipy.integrate import quad_vec, solve_ivp

import inverter_gym
from inverter_gym._evaluation import plots
from inverter_gym._evaluation.metrics import Meter
from inverter_gym._evaluation.sketch import Sketch
from inverter_gym._plant import layout
from support import DT, PAPER, control, make, output, system

ANGLES = np.radians([30, 150, 270])


def measure(signal, steps, frequency=50, load_steps=(), peak=lambda instant: 380):
    """The metrics of an output given as a function of time (points, 1) and the reference's angle (points, 3)."""
    meter, omega = (
        Meter(make(reference={"frequency": frequency}).unwrapped.settings, 1, steps),
        2 * np.pi * frequency,
    )
    units, truths = np.zeros(1, layout.UNIT), np.zeros((1, layout.TRUTH))
    units["turn_sin"], units["turn_cos"] = np.sin(omega * DT), np.cos(omega * DT)
    for instant in range(steps + 1):
        units["step"], units["peak"] = instant, peak(instant)
        units["load_changed"] = instant if instant in load_steps else units["load_changed"]
        offsets = meter.offsets[int(units["load_changed"][0] == instant)]
        time = instant * DT + np.append(0, offsets)[:, None]
        angle = omega * time + ANGLES
        values = np.stack(
            [signal(time, angle), peak(instant) * np.sin(angle), peak(instant) * np.cos(angle)], axis=2
        )
        truths[0, layout.TRUE_V_OUT : layout.TRUE_R_LOAD] = values[0, :, :2].T.ravel()
        meter.add((units,), truths, np.zeros(1))
        meter.samples[0, : len(offsets), :, layout.SAMPLE_V_OUT :] = values[1:]
    return {name: values[0] for name, values in meter.metrics().items()}


@pytest.mark.parametrize("frequency", [50, 60, 400])
def test_harmonics(frequency):
    offset = measure(lambda _, angle: 380 * np.sin(angle) + 5, 2040, frequency)
    assert offset["thd"] == pytest.approx(0, abs=1e-9)
    assert (offset["distortion"], offset["steady_mae"]) == pytest.approx((5 / (380 / np.sqrt(2)), 5))
    rich = measure(
        lambda _, a: 100 * np.sin(a + 0.3) + 3 * np.sin(3 * a + 1) + 4 * np.cos(7 * a), 2040, frequency
    )
    assert (rich["thd"], rich["distortion"]) == pytest.approx((0.05, 0.05))
    brief = measure(lambda _, angle: np.sin(angle), 60, frequency)
    assert np.isnan(brief["thd"]) and np.isnan(brief["distortion"])


def test_distortion_sees_what_lies_between_harmonics_and_between_instants():
    between = measure(lambda t, angle: 380 * np.sin(angle) + 38 * np.sin(2 * np.pi * 330 * t), 2040)
    assert between["thd"] < 1e-6 and between["distortion"] == pytest.approx(0.1)
    ripple = measure(lambda t, angle: 380 * np.sin(angle) + parabola(t), 840)
    assert ripple["rms_error"] < 1e-6 and ripple["waveform_rms_error"] == pytest.approx(1 / np.sqrt(30))


@pytest.mark.parametrize("frequency", [50, 60])
def test_an_error_of_the_fundamental_is_no_dc(frequency):
    def run(offsets, steps=700):
        return measure(lambda _, a: 300 * np.sin(a + 0.2) + offsets, steps, frequency, load_steps=[100, 333])

    assert run(0)["dc_offset"] < 1e-9
    assert run(np.array([1, -3, 2]))["dc_offset"] == pytest.approx(3)
    assert np.isnan(run(1, steps=300)["dc_offset"])


def test_dc_without_a_reference():
    result = measure(lambda _, angle: 0 * angle + [1, -2, 2], 500, peak=lambda _: 0)
    assert (result["dc_offset"], result["steady_rms_error"]) == pytest.approx((2, np.sqrt(3)))


@pytest.mark.parametrize("env", ["UPS", "UPSThreeWire"])
def test_steady_metrics_after_a_soft_start_against_the_recorded_waveform(env):
    steps, samples, connects = 1500, 64, 777
    bridge = {"kind": "iec-62040-3", "rating": 2000, "connected": [[connects * DT, None]]}
    early = {"kind": "constant", "ohms": 60, "connected": [[0.005, None]]}
    config = {"max_episode_steps": steps, "load.loads": [bridge, early]}
    result = inverter_gym.evaluate(env, "pr-pwm", episodes=1, config=config)
    wave = inverter_gym.record_waveform(env, "pr-pwm", samples=samples, config=config)
    step = np.arange(len(wave["time"])) // samples
    steady = (step >= 420) & (step < steps) & ~((step >= connects) & (step < connects + 20))
    error, angle = (wave["v_out"] - wave["v_ref"])[steady], 100 * np.pi * wave["time"][steady]
    fit = np.linalg.lstsq(np.column_stack([np.ones(len(angle)), np.sin(angle), np.cos(angle)]), error)[0]
    own = result["pr-pwm"]
    assert own["steady_rms_error"] == pytest.approx(np.sqrt((error**2).mean()), rel=2e-3)
    assert own["dc_offset"] == pytest.approx(np.abs(fit[0]).max(), rel=2e-3)
    spectrum = np.abs(np.fft.rfft(wave["v_out"][::samples][-800:], axis=0))[2:101:2]  # two whole cycles
    assert own["thd"] == pytest.approx((np.linalg.norm(spectrum[1:], axis=0) / spectrum[0]).mean())
    assert "steady RMS (V)" in str(result) and "DC offset (V)" in str(result)


@pytest.mark.parametrize(("start", "counts"), [("rest", False), ("steady", True)])
def test_a_load_step_in_a_soft_start_has_no_recovery_time(start, counts):
    load = {"kind": "steps", "times": [0.005], "ohms": [50]}
    config = {"reference.ramp": 0.01, "start": start, "load": load, "max_episode_steps": 400}
    result = inverter_gym.evaluate("Nominal", "pr-pwm", episodes=1, config=config)["pr-pwm"]
    assert (result["recovery_time"] is not None) == counts


def test_the_spectrum_gives_a_carrier_at_half_the_control_rate_its_own_amplitude():
    settings = make().unwrapped.settings
    sketch = Sketch(settings, 840)
    sketch.tail[:] = 3 * (-1.0) ** np.arange(841)[:, None]
    hertz, volts = plots.spectrum({"ripple": sketch}, settings).axes[0].lines[0].get_xydata()[-1]
    assert (hertz, volts) == pytest.approx((10e3, 3))


def parabola(time):
    share = (time / DT + 1e-9) % 1
    return share * (1 - share)


def test_steps_are_left_out_of_the_steady_metrics_alone():
    def signal(time, angle):
        instant = time / DT + 1e-6
        disturbed = ((instant >= 300) & (instant < 320)) | ((instant >= 600) & (instant < 620))
        return np.where(instant < 600, 380, 100) * 0.99 * np.sin(angle) + 50 * disturbed

    result = measure(signal, 1240, load_steps=[300], peak=lambda instant: 380 if instant < 600 else 100)
    assert (
        result["distortion"] < 1e-6
        and result["steady_mae"] < 1.6 < 3 < result["mae"] < result["waveform_rms_error"]
    )


@pytest.mark.parametrize(
    ("outside", "expected"),
    [([*range(100, 104), 110, 111, *range(200, 204)], (12 + 4) / 2), (range(205, 400), (0 + 199) / 2)],
)
def test_recovery_time_waits_until_the_error_stays_in_the_band(outside, expected):
    def signal(time, angle):
        return 380 * np.sin(angle) + np.isin(np.round(time / DT), outside) * [0, 30, 0]

    assert measure(signal, 399, load_steps=[20, 100, 200, 390])["recovery_time"] == pytest.approx(
        expected * DT
    )


def test_recovery_uses_the_reference_of_the_moment():
    soft = {"reference": {"peak": 10, "steps": [{"time": 0.005, "peak": 380}]}}
    results = [
        inverter_gym.evaluate("LoadShift-v0", "mpc", episodes=1, config=config)["mpc"]
        for config in (soft, {})
    ]
    assert results[0]["recovery_time"] == pytest.approx(results[1]["recovery_time"], abs=DT)


@pytest.mark.parametrize(("policy", "ohms"), [("rho-rls", 50), ("pr-pwm", 50), ("pr-pwm", 2e4)])
def test_the_waveform_and_its_metrics_against_an_ode_solver(policy, ohms):
    steps, at = 480, 100
    settings = {"load": {"kind": "steps", "times": [at * DT], "ohms": [ohms]}}
    duty = policy == "pr-pwm"
    actions = control(make(action="duty" if duty else "switches", **settings), policy, steps)[
        "action"
    ].astype(float)
    recorded = inverter_gym.record_waveform(
        "Nominal-v0", policy, samples=7, config=settings | {"max_episode_steps": steps}
    )
    result = inverter_gym.evaluate(
        "Nominal-v0", policy, episodes=1, config=settings | {"max_episode_steps": steps}
    )[policy]

    whole, steady = np.zeros((3, 6)), np.zeros((3, 6))
    for phase in range(3):
        x = np.array([0, 0, 0, 1.0])
        for step, action in enumerate(actions[:, phase]):
            rise, load = (1 - action) / 4, 100 if step < at else ohms
            for start, stop, mode in (
                [(0, rise, 1), (rise, 1 - rise, 0), (1 - rise, 1, 1)] if duty else [(0, 1, int(action))]
            ):
                if stop <= start:
                    continue
                matrix = system(PAPER, load, mode) * DT
                solution = solve_ivp(lambda _, y, m=matrix: m @ y, (start, stop), x * [mode != 2, 1, 1, 1], "LSODA", dense_output=True, jac=lambda *_, m=matrix: m, rtol=1e-10, atol=1e-10)  # fmt: skip
                x = solution.y[:, -1]
                if start <= 3 / 7 < stop:
                    assert recorded["v_out"][7 * step + 3, phase] == pytest.approx(
                        output(PAPER, load, solution.sol(3 / 7)), abs=4e-4
                    )

                def products(share, solution=solution, load=load, step=step, phase=phase):
                    v, angle = (
                        output(PAPER, load, solution.sol(share)),
                        100 * np.pi * DT * (step + share) + ANGLES[phase],
                    )
                    error, sin, cos = v - 380 * np.sin(angle), np.sin(angle), np.cos(angle)
                    return np.array([error**2, error * sin, error * cos, sin * sin, sin * cos, cos * cos])

                if step >= 40:
                    sums = quad_vec(products, start, stop, epsrel=1e-5, quadrature="gk15")[0]
                    whole[phase] += sums
                    steady[phase] += sums * (not at <= step < at + 20)
    assert result["waveform_rms_error"] == pytest.approx(np.sqrt(whole[:, 0].mean() / (steps - 40)), rel=1e-3)
    ratios = []
    for square, *rest in steady:
        gram = np.array([rest[2:4], rest[3:5]])
        fit = np.linalg.solve(gram, rest[:2])
        fundamental = fit + np.array([380, 0])
        ratios.append(np.sqrt((square - fit @ rest[:2]) / (fundamental @ gram @ fundamental)))
    assert result["distortion"] == pytest.approx(np.mean(ratios), rel=2e-3)


@pytest.mark.parametrize(
    ("env", "policy", "config"),
    [("Rectifier", "mpc", {"delay": 70e-6}), ("Realistic", "pr-pwm", {}), ("Realistic", "mpc", {})],
)
def test_the_recorded_waveform_on_real_hardware(env, policy, config):
    config = config | {"max_episode_steps": 600}
    recorded = inverter_gym.record_waveform(f"{env}-v0", policy, seed=3, samples=200, config=config)
    run = control(
        make(env, action="duty" if policy == "pr-pwm" else "switches", **config), policy, 600, seed=3
    )
    for key in ("time", "state", "v_out", "v_ref"):
        np.testing.assert_allclose(recorded[key][::200], run[key], atol=1e-9)
    assert np.abs(np.diff(recorded["state"], axis=0)).max() < 0.4  # so each period leads to the next instant
    fine = np.sqrt(((recorded["v_out"] - recorded["v_ref"])[8000:] ** 2).mean())
    result = inverter_gym.evaluate(f"{env}-v0", policy, episodes=1, seed=3, config=config)
    assert result[policy]["waveform_rms_error"] == pytest.approx(fine, rel=0.005)


def test_a_limit_cycle_reads_the_same_at_any_length():
    constant = {"load": {"kind": "constant"}}
    short, long = (
        inverter_gym.evaluate(
            "Realistic-v0", "rho-rls", episodes=4, config=constant | {"max_episode_steps": steps}
        )["rho-rls"]
        for steps in (2000, 6000)
    )
    assert 0.8 < short["distortion"] == pytest.approx(long["distortion"], rel=0.05)
