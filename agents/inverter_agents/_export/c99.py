"""A policy as one C99 file that needs no library and no allocation."""

import re
import textwrap
from collections.abc import Iterable

from inverter_agents._export.c_network import array_sizes, c_layers, layer_source, literal
from inverter_agents._export.exportable import Exportable
from inverter_agents._export.footprint import FLAGS, stack_bytes, unoptimised_stack_bytes
from inverter_agents._export.notes import Note, notes
from inverter_agents._programs.symbols import Operation, Symbol, Value, flat
from inverter_gym import __version__
from inverter_gym.control import Nominal

_EXPRESSIONS = {
    "Add": "{} + {}",
    "Sub": "{} - {}",
    "Mul": "{} * {}",
    "Div": "{} / {}",
    "Abs": "{prefix}_abs({})",
    "Min": "{prefix}_min({}, {})",
    "Max": "{prefix}_max({}, {})",
    "Where": "{} > 0.0f ? {} : {}",
}
_IN_ASCII = str.maketrans({"µ": "u", "Ω": "ohm", "±": "+-", "×": "x", "−": "-", "√": "sqrt ", "·": "*"})

_TEMPLATE = """\
/* A {kind} policy for a three-phase inverter, exported by inverter-gym {version}.
 *
{comment}
 */

#ifndef {measurement_macro}_DECLARED
#define {measurement_macro}_DECLARED
typedef struct {{
    float i1, i2;             /* A, through L1 and through L2 */
    {voltages}
    float u_dc;               /* V, of one rail: half of the whole link */
    {reference}
    float last_action;        /* the last call's answer, or 0 before the first */
}} {measurement};
#endif

#ifndef {macro}_DECLARED
#define {macro}_DECLARED
#ifdef __cplusplus
extern "C" {{
#endif

#define {macro}_PERIOD {period!r} /* s from one sample to the next */
#define {macro}_DELAY {delay!r} /* s from a sample until its answer takes effect */

typedef struct {{
    float memory[3][{memory}];
    unsigned guarded; /* how many decisions the current guard has changed */
}} {prefix}_state;

void {prefix}_reset({prefix}_state *state);

{explanation}
{signature};

#ifdef __cplusplus
}}
#endif
#endif

#if !defined({macro}_HEADER) && !defined({macro}_DEFINED)
#define {macro}_DEFINED

/* One instruction each on a Cortex-M7. Elsewhere these built-in functions might call a library. */
#if defined(__GNUC__) && defined(__OPTIMIZE__) && defined(__ARM_ARCH_7EM__) && (__ARM_FP & 8)
#define {macro}_ON_M7
static inline float {prefix}_abs(float a) {{ return __builtin_fabsf(a); }}
static inline float {prefix}_min(float a, float b) {{ return __builtin_fminf(a, b); }}
static inline float {prefix}_max(float a, float b) {{ return __builtin_fmaxf(a, b); }}
#else
static inline float {prefix}_abs(float a) {{ return a < 0.0f ? -a : a; }}
static inline float {prefix}_min(float a, float b) {{ return a < b ? a : b; }}
static inline float {prefix}_max(float a, float b) {{ return a > b ? a : b; }}
#endif

/* TAKE declares floats, reads them from a pointer and moves that on: with gcc on an M7, all at once. */
#if defined({macro}_ON_M7) && !defined(__clang__)
#define {macro}_APART __attribute__((noinline)) /* a layer needs all the registers */
#define {macro}_TAKE_INPUTS(from, a, b, c) \\
    register float a __asm__("s0"), b __asm__("s1"), c __asm__("s2"); \\
    __asm__ volatile("vldmia %3!, {{s0-s2}}" : "=t"(a), "=t"(b), "=t"(c), "+r"(from) : : "memory")
#define {macro}_TAKE_WEIGHTS(from, a, b, c, d) \\
    register float a __asm__("s4"), b __asm__("s5"), c __asm__("s6"), d __asm__("s7"); \\
    __asm__ volatile("vldmia %4!, {{s4-s7}}" : "=t"(a), "=t"(b), "=t"(c), "=t"(d), "+r"(from) : : "memory")
#else
#define {macro}_APART
#define {macro}_TAKE_INPUTS(from, a, b, c) const float a = *from++, b = *from++, c = *from++
#define {macro}_TAKE_WEIGHTS(from, a, b, c, d) const float a = *from++, b = *from++, c = *from++, d = *from++
#endif

{functions}
void {prefix}_reset({prefix}_state *state)
{{
    for (int phase = 0; phase < 3; phase++) {{
        volatile float *memory = state->memory[phase]; /* or the loop would become a call to memset */
        for (int i = 0; i < {memory}; i++) memory[i] = 0.0f;
    }}
    state->guarded = 0;
}}

{signature}
{{
{body}
}}

#endif
"""

_TANH = """\
/* Lambert's continued fraction, as a ratio of polynomials. It is within 1e-5 of the true function. */
static float {prefix}_tanh(float a)
{{
    const float x = {prefix}_min({prefix}_max(a, -6.29f), 6.29f), square = x * x; /* there it nears 1 */
    const float above = (((square + 990.0f) * square + 135135.0f) * square + 4729725.0f) * square;
    const float below = (((45.0f * square + 13860.0f) * square + 945945.0f) * square + 16216200.0f) * square;
    return x * (above + 34459425.0f) / (below + 34459425.0f);
}}
"""

_SWITCHING = {
    "kind": "switching",
    "explanation": """\
/* Phases are A, B, C. modes: 0 upper on, 1 lower on, 2 both off.
 * switches: S1 to S6, 1 for on. S1 is A's upper switch, S2 its lower one, and so on. */""",
    "signature": """\
void {prefix}_step({prefix}_state *state, const {measurement} measured[3],
        int modes[3], int switches[6])""",
}
_DUTIES = {
    "kind": "PWM",
    "explanation": """\
/* Phases are A, B, C. A duty d is from -1 to 1: the upper switch is on for the share (1 + d) / 2 of the time.
 * Returns 1 if the bridge is enabled. On 0, turn all six switches off. */
#ifdef __GNUC__
__attribute__((warn_unused_result))
#endif""",
    "signature": """\
int {prefix}_step({prefix}_state *state, const {measurement} measured[3],
        float duties[3])""",
}
_THREE_LEVEL_SWITCHING = {
    "kind": "switching",
    "explanation": """\
/* Phases are A, B, C. modes: 0 upper rail, 1 lower rail, 2 midpoint; never from rail to rail.
 * switches: S1 to S12, 1 for on. S1 to S4 are A's, counted from the upper rail, and so on.
 * Returns 1 if the bridge is enabled. On 0 all twelve switches are off, which no mode can say. */
#ifdef __GNUC__
__attribute__((warn_unused_result))
#endif""",
    "signature": """\
int {prefix}_step({prefix}_state *state, const {measurement} measured[3],
        int modes[3], int switches[12])""",
}
_THREE_LEVEL_DUTIES = _DUTIES | {
    "explanation": """\
/* Phases are A, B, C. A duty d is from -1 to 1: the leg is on the rail of its sign for the share |d| of the
 * time, and otherwise on the midpoint.
 * Returns 1 if the bridge is enabled. On 0, turn all twelve switches off. */
#ifdef __GNUC__
__attribute__((warn_unused_result))
#endif"""
}
# By whether it gives duties, and the legs' levels.
_INTERFACES = {
    (False, 2): _SWITCHING,
    (True, 2): _DUTIES,
    (False, 3): _THREE_LEVEL_SWITCHING,
    (True, 3): _THREE_LEVEL_DUTIES,
}
_VOLTAGES = {
    2: "float v_c, v_out, v_load; /* V */",
    3: "float v_c, v_out, v_mid;  /* V; the last is the link's midpoint less its centre */",
}
_REFERENCES = {
    "voltage": "float v_ref, dv_ref;      /* V and V/s, the reference now */",
    "current": "float i_ref, di_ref;      /* A and A/s, the reference for i2 now */",
}
_SWITCHES = {
    2: ["switches[2 * phase] = modes[phase] == 0;", "switches[2 * phase + 1] = modes[phase] == 1;"],
    3: [
        "switches[4 * phase] = enabled && modes[phase] == 0;",
        "switches[4 * phase + 1] = enabled && modes[phase] != 1;",
        "switches[4 * phase + 2] = enabled && modes[phase] != 0;",
        "switches[4 * phase + 3] = enabled && modes[phase] == 1;",
    ],
}


def measurement_type(nominal: Nominal) -> str:
    """Other fields make another type, so that a compiler refuses the wrong one and all link together."""
    return f"inverter_{'grid_' * bool(nominal.grid)}{'three_level_' * (nominal.levels == 3)}measurement"


def check_prefix(prefix: str) -> None:
    if not (isinstance(prefix, str) and re.fullmatch("[a-z][a-z0-9_]{0,39}", prefix)):
        raise ValueError(
            f"prefix must be a lower-case letter and up to 39 more, digits or underscores, not {prefix!r}"
        )


def c_source(policy: Exportable, prefix: str) -> str:
    """Outside the first comment, only numbers from the policy reach the source."""
    functions = [_TANH.format(prefix=prefix)] if "Tanh" in policy.activations else []
    for index, layer in enumerate(c_layers(policy)):
        functions.append(layer_source(f"{prefix}_layer{index}", layer, policy.groups, prefix))
    nominal, measurement = policy.nominal, measurement_type(policy.nominal)
    interface = _INTERFACES[policy.gives_duties, nominal.levels]
    return _TEMPLATE.format(
        **{name: text.format(prefix=prefix, measurement=measurement) for name, text in interface.items()},
        measurement=measurement,
        measurement_macro=measurement.upper(),
        voltages=_VOLTAGES[nominal.levels],
        reference=_REFERENCES[nominal.tracks],
        version=__version__,
        comment=_comment(notes(policy) + _notes_on_c(policy, prefix)),
        prefix=prefix,
        macro=prefix.upper(),
        period=float(policy.period),
        delay=float(policy.nominal.delay),
        memory=max(policy.memory, 1),
        functions="\n".join(functions),
        body=textwrap.indent("\n".join(_step(policy, prefix)), "    "),
    )


def _notes_on_c(policy: Exportable, prefix: str) -> list[Note]:
    if policy.gives_duties:
        count = "twelve" if policy.nominal.levels == 3 else "six"
        last_action = "the duty that the last call gave"
        fault = f"{prefix}_step returns 0. Then turn all {count} switches off: a duty of 0 goes on switching."
    elif policy.nominal.levels == 3:
        last_action = "what the last call gave (1 upper rail, -1 lower rail, 0 midpoint or disabled)"
        fault = (
            f"{prefix}_step returns 0 and turns all twelve switches off. The modes then read 2, but the "
            "midpoint is no safe state: it short-circuits the phases through the filter."
        )
    else:
        last_action = "what the last call gave (1 upper on, -1 lower on, 0 both off)"
        fault = f"it turns {'that leg' if policy.legs_fail_alone else 'all legs'} off."
    return [
        (
            "Calls",
            f"Call {prefix}_reset once, then {prefix}_step with each sample. Set last_action to "
            f"{last_action}, whether or not that has taken effect yet, and to 0 in the first call.",
        ),
        ("Faults", f"If a value that it reads is not finite, {fault}"),
        (
            "Stack",
            f"Allow {stack_bytes(policy)} bytes with gcc {FLAGS}, and {unoptimised_stack_bytes(policy)} "
            "bytes at -O0. These are estimates: -fstack-usage gives your own compiler's figure.",
        ),
        (
            "Building",
            "Do not use -ffast-math, which hides values that are not finite. For the declarations alone, "
            f"define {prefix.upper()}_HEADER before including this file.",
        ),
    ]


def _comment(paragraphs: list[Note]) -> str:
    lines = []
    for heading, text in paragraphs:
        # A warning can quote a policy file, whose text must not end the comment or join two lines.
        printable = re.sub(r"[^ -\[\]-~]", " ", text.translate(_IN_ASCII))
        inert = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", printable)
        for index, line in enumerate(textwrap.wrap(inert, 86, break_on_hyphens=False)):
            lines.append(f" * {'' if index else heading:<11}{line}")
    return "\n".join(lines)


def _step(policy: Exportable, prefix: str) -> list[str]:
    """The statements of one decision."""
    program, layers = policy.program, c_layers(policy)
    memory = [f"state->memory[{phase}][{index}]" for phase in range(3) for index in range(policy.memory)]
    measured = [f"measured[{phase}].{name}" for phase in range(3) for name in policy.fields]
    pending = dict(zip(program.inputs["measured"] + program.inputs["memory"], measured + memory, strict=True))
    scores = flat(zip(*program.scores, strict=True))
    pending |= {score: f"scores[{index}]" for index, score in enumerate(scores)}
    arrays = ", ".join(f"{name}[{size}]" for name, size in array_sizes(layers, policy.groups).items())
    lines = [f"float {arrays};"]

    def operand(value: Value) -> str:
        """Inputs are read at their first use, which spares registers."""
        if value in pending:
            lines.append(f"const float {value.name} = {pending.pop(value)};")
        return value.name if isinstance(value, Symbol) else literal(value)

    def compute(operations: Iterable[Operation]) -> None:
        for result, operator, operands in operations:
            expression = _EXPRESSIONS[operator].format(*map(operand, operands), prefix=prefix)
            lines.append(f"const float {result.name} = {expression};")

    def assign(form: str, places: Iterable[object], values: list[Value]) -> None:
        lines.extend([form.format(*each) for each in zip(places, list(map(operand, values)), strict=True)])

    compute(program.operations[: program.network_at])
    features = flat(zip(*program.features, strict=True))
    assign("features[{}] = {};", range(len(features)), features)
    lines += [
        f"{prefix}_layer{index}({', '.join(layer.sources)}, {layer.target});"
        for index, layer in enumerate(layers)
    ]
    compute(program.operations[program.network_at :])
    assign("{} += (unsigned){};", ["state->guarded"], program.outputs["guarded"])
    assign("{} = {};", memory, program.outputs["memory"])
    if policy.gives_duties:
        assign("duties[{}] = {};", range(3), program.outputs["duties"])
        assign("{} (int){};", ["return"], program.outputs["enabled"])
        return lines
    assign("modes[{}] = (int){};", range(3), program.outputs["modes"])
    if policy.can_disable:
        assign("const int {} = (int){};", ["enabled"], program.outputs["enabled"])
    switches = [f"    {line}" for line in _SWITCHES[policy.nominal.levels]]
    lines += ["for (int phase = 0; phase < 3; phase++) {", *switches, "}"]
    return [*lines, "return enabled;"] if policy.can_disable else lines
