"""One step of the proportional-resonant controller for each inverter of a batch."""

import numpy as np

from inverter_gym._internal import MAX_DELAY_STEPS, Record, inline, kernel, layout, record_type

MAX_HARMONICS = 8
_HALVES = 2 * MAX_DELAY_STEPS + 6  # half carrier periods that can lie between now and the next duty
_LIMIT_SHARE, _LIMIT_GAIN = 0.95, 0.7  # both leave room for an L1 below the nominal one

PARAMS = record_type(
    "dt l1 c omega delay_rest dead_share ripple_current proportional damping resonant error_clip "
    "half_carrier hold limit charge_clip sampled_side",
    "delay_steps harmonics slow lopsided three_wire",
)
# `duties` are the last commands, newest first. `held` is a ring of those that the modulator took up.
MEMORY = record_type(
    "volts low high impulse moment ripple lost "
    # The bias of the capacitor's current, and what it is found from: the charge that v_c does not show
    # and the time that it took, in this half cycle and in the one before.
    "bias last_v_c charge span earlier_charge earlier_span",
    "step positive crossings",
    ("phasors", "c16", MAX_HARMONICS),
    ("duties", "f8", MAX_DELAY_STEPS + 1),
    ("held", "f8", _HALVES),
)


@inline
def _resonate(p: Record, memory: Record, v_ref: float, dv_ref: float, error: float) -> float:
    """Integrators in the reference's own frame, so that they follow its frequency.

    Clipping the error keeps start-up and load steps from winding them up.
    """
    turn = complex(dv_ref / p.omega, v_ref)
    turn *= 1.0 / max(abs(turn), 1e-9)
    harmonic, correction = turn, 0.0
    for index in range(p.harmonics):
        drive = p.resonant * p.dt * min(max(error, -p.error_clip), p.error_clip)
        memory.phasors[index] += drive * harmonic.conjugate()
        correction += (memory.phasors[index] * harmonic).real
        harmonic *= turn * turn
    return correction


@inline
def _track_bias(p: Record, memory: Record, i_c: float, v_c: float, v_ref: float, span: float) -> None:
    """Take in the capacitor's predicted current and voltage, on which the modulator will act for `span` s.

    Samples that keep their place in the carrier's period keep their share of its ripple, and the damping
    would turn that into DC. A capacitor passes none, so the bias is the mean current over the last cycle.
    """
    unseen = (i_c + memory.bias) * span - p.c * (v_c - memory.last_v_c)
    memory.charge += min(max(unseen, -p.charge_clip), p.charge_clip)  # a wrong sample counts for little
    memory.span, memory.last_v_c = memory.span + span, v_c
    if (v_ref > 0.0) != memory.positive:
        memory.crossings += memory.step > 1  # the first step only notes the sign
        cycle = memory.span + memory.earlier_span
        # It takes three crossings to bound a cycle, and a wrong v_ref cuts one short.
        if memory.crossings >= 3 and cycle * p.omega > np.pi:
            memory.bias = (memory.charge + memory.earlier_charge) / cycle
        memory.earlier_charge, memory.earlier_span = memory.charge, memory.span
        memory.charge, memory.span, memory.positive = 0.0, 0.0, v_ref > 0.0


@inline
def _ripple(p: Record, duty: float, side: float) -> float:
    """v_c less its mean, over u_dc / (L1 C), amid the lower switch's pulse (`side` 1) or the upper's (-1)."""
    return side * (1.0 - duty * duty) * (3.0 + side * duty) * p.half_carrier**2 / 24.0


@inline
def _limited(memory: Record, shift: float) -> float:
    return min(max(memory.volts + shift, memory.low), memory.high)


@inline
def _first_half(p: Record, step: int) -> int:
    """The first half carrier period that takes up the command of this step, or of a later one."""
    return int(np.ceil(step * p.dt / p.half_carrier - 1e-8))


@inline
def _follow_pulses(p: Record, memory: Record, start: float, end: int) -> None:
    """The gate's integral and double integral from `start` to `end`, which count half carrier periods.

    Also the offset of v_c's ripple at `end`, over u_dc / (L1 C).
    """
    for half in range(_first_half(p, max(memory.step - 1, 0)), end):
        memory.held[half % _HALVES] = memory.duties[0]
    impulse = moment = duty = 0.0
    for half in range(max(int(np.floor(start)), 0), end):
        duty, first = memory.held[half % _HALVES] - memory.lost, 2.0 * (half & 1) - 1.0
        edge = half + min(max(0.5 * (1.0 + first * duty), 0.0), 1.0)
        for gate, begin, stop in ((first, float(half), edge), (-first, edge, half + 1.0)):
            span = max(stop - max(begin, start), 0.0) * p.half_carrier
            impulse, moment = impulse + gate * span, moment + (impulse + 0.5 * gate * span) * span
    memory.impulse, memory.moment = impulse, moment
    memory.ripple = _ripple(p, duty, 1.0 - 2.0 * (end & 1))


@kernel("pr-pwm")
def predict(
    params: np.ndarray,
    units: np.ndarray,
    blocks: np.ndarray,
    repeated: np.ndarray,
    memories: np.ndarray,
    duties: np.ndarray,
) -> None:
    """`repeated` is what repetitive control adds to each phase's target, in V."""
    p = params[0]
    delay = p.delay_steps * p.dt + p.delay_rest
    for n in range(len(blocks)):
        own, share = memories[n], p.three_wire / 3.0  # three wires feel no mean of the phases
        end = _first_half(p, own[0].step)
        acting = (_first_half(p, own[0].step + 1) - end) * p.half_carrier  # for how long this duty will hold
        start = (own[0].step * p.dt - delay) / p.half_carrier
        for k in range(3):
            memory = own[k]
            for age in range(p.delay_steps, 0, -1):
                memory.duties[age] = memory.duties[age - 1]
            memory.duties[0] = blocks[n, k, layout.LAST_ACTION]
            # A dead time costs voltage only if the ripple does not carry the current through zero.
            current = blocks[n, k, layout.I2 if p.slow else layout.I1] * units[layout.I1]
            if p.slow:
                current += p.c * blocks[n, k, layout.DV_REF] * units[layout.DV_REF]
            memory.lost = 2.0 * p.dead_share * min(max(current / p.ripple_current, -1.0), 1.0)
            if p.slow:
                _follow_pulses(p, memory, start, end)
            memory.step += 1

        for k in range(3):
            seen, memory = blocks[n, k], own[k]
            i1, i2 = seen[layout.I1] * units[layout.I1], seen[layout.I2] * units[layout.I2] + memory.bias
            v_c, u_dc = (
                seen[layout.V_C] * units[layout.V_C],
                max(seen[layout.U_DC], 1e-3) * units[layout.U_DC],
            )
            v_ref, dv_ref = (
                seen[layout.V_REF] * units[layout.V_REF],
                seen[layout.DV_REF] * units[layout.DV_REF],
            )
            correction = _resonate(p, memory, v_ref, dv_ref, v_ref - seen[layout.V_OUT] * units[layout.V_OUT])

            ahead, feedforward = delay, 0.0
            if p.slow:  # carry the state to where the modulator next takes up a duty
                ahead = (end - start) * p.half_carrier
                impulse = memory.impulse - share * (own[0].impulse + own[1].impulse + own[2].impulse)
                moment = memory.moment - share * (own[0].moment + own[1].moment + own[2].moment)
                ripple = memory.ripple - share * (own[0].ripple + own[1].ripple + own[2].ripple)
                rise = ((i1 - i2) * ahead + (u_dc * moment - 0.5 * v_c * ahead**2) / p.l1) / p.c
                i1 += (u_dc * impulse - (v_c + 0.5 * rise) * ahead) / p.l1
                v_c += rise - u_dc * ripple / (p.l1 * p.c)
                feedforward = 0.5 * p.hold * dv_ref
            else:
                if not p.three_wire:  # on three wires this offset's mean cancels between the phases
                    v_c -= u_dc * _ripple(p, memory.duties[p.delay_steps], p.sampled_side) / (p.l1 * p.c)
                for age in range(p.delay_steps, -1, -1):  # or over the delay, by the duties alone
                    span = p.delay_rest if age == p.delay_steps else p.dt
                    duty = memory.duties[age] - share * (
                        own[0].duties[age] + own[1].duties[age] + own[2].duties[age]
                    )
                    rise = ((duty - memory.lost) * u_dc - v_c) * span / p.l1
                    i1, v_c = i1 + rise, v_c + (i1 + 0.5 * rise - i2) * span / p.c
            if p.lopsided and acting > 0.0:
                _track_bias(p, memory, i1 - i2, v_c, v_ref, acting)

            target = v_ref + dv_ref * ahead + correction + repeated[n, k]
            volts = (
                target + p.proportional * (target - v_c) - p.damping * (i1 - i2 - p.c * dv_ref) + feedforward
            )
            room = max(_LIMIT_SHARE * p.limit - 1.15 * p.ripple_current, 0.1 * p.limit)
            mean, gain = v_c + 0.5 * p.hold * (i1 - i2) / p.c, _LIMIT_GAIN * p.l1 / p.hold
            memory.volts, memory.low, memory.high = (
                volts,
                mean - gain * (room + i1),
                mean + gain * (room - i1),
            )

        shift = 0.0  # on three wires, the other phases must make up for what one is denied
        reach = abs(own[0].volts) + abs(own[1].volts) + abs(own[2].volts) + 3.0 * u_dc
        for _ in range(24 if p.three_wire and p.limit < np.inf else 0):  # bisection
            total = _limited(own[0], shift) + _limited(own[1], shift) + _limited(own[2], shift)
            shift, reach = shift - np.copysign(reach, total), 0.5 * reach
        for k in range(3):
            own[k].volts = _limited(own[k], shift) / u_dc + own[k].lost
        # Centring the three duties reaches 15% further, as space-vector modulation does.
        a, b, c = own[0].volts, own[1].volts, own[2].volts
        centre = 0.5 * (max(a, b, c) + min(a, b, c)) if p.three_wire else 0.0
        for k in range(3):
            duties[n, k] = min(max(own[k].volts - centre, -1.0), 1.0)
