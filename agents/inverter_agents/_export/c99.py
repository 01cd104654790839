"""A policy as one C99 file that needs no library and no allocation."""

import math
import re
import textwrap
from collections.abc import Iterable

from inverter_agents._export.c_network import blocks, layer_source, literal
from inverter_agents._features.view import Measured
from inverter_agents._programs.network import Layer
from inverter_agents._programs.symbols import Operation, Program, Symbol, Value, flat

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

_TEMPLATE = """\
/* A switching policy for a three-phase inverter, exported by inverter-gym.
 * Call {prefix}_reset once, then {prefix}_step every {period:g} microseconds.
 * {guard}
 * A value that is not finite turns {reach} off; do not build with -ffast-math, which hides that.
 * For the declarations alone, define {macro}_HEADER before including this file. */

#ifndef INVERTER_MEASUREMENT_DECLARED
#define INVERTER_MEASUREMENT_DECLARED
typedef struct {{
    float i1, i2;             /* A, through L1 and through L2 */
    float v_c, v_out, v_load; /* V against neutral */
    float u_dc;               /* V, of one rail: half of the whole link */
    float v_ref, dv_ref;      /* V and V/s, the reference now */
    float last_action;        /* the last command: 1 upper on, -1 lower on, 0 both off or none yet */
}} inverter_measurement;
#endif

#ifndef {macro}_DECLARED
#define {macro}_DECLARED
#ifdef __cplusplus
extern "C" {{
#endif

typedef struct {{
    float memory[3][{memory}];
    unsigned guarded; /* how many decisions the current guard has changed */
}} {prefix}_state;

void {prefix}_reset({prefix}_state *state);

/* Phases are A, B, C. modes: 0 upper on, 1 lower on, 2 both off. switches: S1 to S6, 1 for on. */
void {prefix}_step({prefix}_state *state, const inverter_measurement measured[3],
        int modes[3], int switches[6]);

#ifdef __cplusplus
}}
#endif
#endif

#if !defined({macro}_HEADER) && !defined({macro}_DEFINED)
#define {macro}_DEFINED

/* One instruction each on a Cortex-M7. Elsewhere these built-in functions might call a library. */
#if defined(__GNUC__) && defined(__OPTIMIZE__) && defined(__ARM_ARCH_7EM__) && (__ARM_FP & 8)
static inline float {prefix}_abs(float a) {{ return __builtin_fabsf(a); }}
static inline float {prefix}_min(float a, float b) {{ return __builtin_fminf(a, b); }}
static inline float {prefix}_max(float a, float b) {{ return __builtin_fmaxf(a, b); }}
#else
static inline float {prefix}_abs(float a) {{ return a < 0.0f ? -a : a; }}
static inline float {prefix}_min(float a, float b) {{ return a < b ? a : b; }}
static inline float {prefix}_max(float a, float b) {{ return a > b ? a : b; }}
#endif

{layers}
void {prefix}_reset({prefix}_state *state)
{{
    for (int phase = 0; phase < 3; phase++) {{
        volatile float *memory = state->memory[phase]; /* or the loop would become a call to memset */
        for (int i = 0; i < {memory}; i++) memory[i] = 0.0f;
    }}
    state->guarded = 0;
}}

void {prefix}_step({prefix}_state *state, const inverter_measurement measured[3],
        int modes[3], int switches[6])
{{
{body}
    for (int phase = 0; phase < 3; phase++) {{
        switches[2 * phase] = modes[phase] == 0;
        switches[2 * phase + 1] = modes[phase] == 1;
    }}
}}

#endif
"""


def check_prefix(prefix: str) -> None:
    if not (isinstance(prefix, str) and re.fullmatch("[a-z][a-z0-9_]{0,39}", prefix)):
        raise ValueError(
            f"prefix must be a lower-case letter and up to 39 more, digits or underscores, not {prefix!r}"
        )


def c_source(program: Program, layers: list[Layer], period: float, limit: float | None, prefix: str) -> str:
    """`period` is in s and `limit` in A. Only numbers from the policy file reach the source."""
    groups, kept = len(program.features), len(program.inputs["memory"]) // 3
    memory = [f"state->memory[{phase}][{index}]" for phase in range(3) for index in range(kept)]
    sources = [
        f"measured[{phase}].{name}" for phase in range(3) for name in (*Measured._fields[:-1], "last_action")
    ]
    pending = dict(zip(flat(program.inputs.values()), sources + memory, strict=True))
    pending |= {
        score: f"h{len(layers) % 2}[{index}]"
        for index, score in enumerate(flat(zip(*program.scores, strict=True)))
    }
    lines = [f"float h0[{buffer_size(program, layers)}], h1[{buffer_size(program, layers)}];"]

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
    assign("h0[{}] = {};", range(len(features)), features)
    lines += [f"{prefix}_layer{k}(h{k % 2}, h{1 - k % 2});" for k in range(len(layers))]
    compute(program.operations[program.network_at :])
    assign("modes[{}] = (int){};", range(3), program.outputs["modes"])
    assign("{} += (unsigned){};", ["state->guarded"], program.outputs["guarded"])
    assign("{} = {};", memory, program.outputs["memory"])

    activations = [f"{prefix}_max({{}}, 0.0f)"] * (len(layers) - 1) + ["{}"]
    return _TEMPLATE.format(
        prefix=prefix,
        macro=prefix.upper(),
        period=1e6 * period,
        guard=f"Its guard aims to keep each i1 within {limit:g} A, and is no hardware trip."
        if limit
        else "It has no current guard.",
        reach="its leg" if groups == 3 else "all legs",
        memory=max(kept, 1),
        layers="\n".join(
            layer_source(f"{prefix}_layer{k}", layer, groups, activations[k])
            for k, layer in enumerate(layers)
        ),
        body=textwrap.indent("\n".join(lines), "    "),
    )


def buffer_size(program: Program, layers: list[Layer]) -> int:
    groups = len(program.features)
    return groups * max(layers[0][0].shape[1], *(math.prod(blocks(len(bias), groups)) for _, bias in layers))


def footprint(program: Program, layers: list[Layer]) -> dict[str, int]:
    """Code and stack are estimates, fitted to gcc -O2 for a Cortex-M7."""
    operations, memory = len(program.operations), len(program.inputs["memory"])
    return {
        "multiply_adds": len(program.features) * sum(weight.size for weight, _ in layers),
        "other_operations": operations,
        "flash_bytes": 4 * sum(weight.size + bias.size for weight, bias in layers)
        + 400 * len(layers)
        + 8 * operations,
        "ram_bytes": 8 * buffer_size(program, layers) + 4 * memory + 100 + operations // 3,
    }
