"""A policy as one C99 file that needs no library and no allocation."""

import textwrap

import numpy as np

from inverter_agents._export.symbols import Operand, trace_features
from inverter_agents._policies.file import PolicyFile
from inverter_gym._internal import layout

_EXPRESSIONS = {
    "Add": "{} + {}",
    "Sub": "{} - {}",
    "Mul": "{} * {}",
    "Div": "{} / {}",
    "Abs": "magnitude({})",
    "Clip": "clip({}, {}, {})",
}

_TEMPLATE = """\
/* A switching policy for a three-phase LCL inverter, exported by inverter-gym.
 * Call inverter_policy_reset once, then inverter_policy_step every {period:g} microseconds.
 * For the declarations alone, define INVERTER_POLICY_HEADER before including this file. */

typedef struct {{
    float i1, i2;             /* A, through L1 and through L2 */
    float v_c, v_out, v_load; /* V against neutral */
    float u_dc;               /* V, of one rail: half of the whole link */
    float v_ref, dv_ref;      /* V and V/s, the reference now */
    float last_action;        /* the last command: 1 upper on, -1 lower on, 0 both off or none yet */
}} inverter_measurement;

typedef struct {{
    float memory[3][{memory}];
}} inverter_policy_state;

void inverter_policy_reset(inverter_policy_state *state);

/* Phases are A, B, C. modes: 0 upper on, 1 lower on, 2 both off. switches: S1 to S6, 1 for on. */
void inverter_policy_step(inverter_policy_state *state, const inverter_measurement measured[3],
                          int modes[3], int switches[6]);

#ifndef INVERTER_POLICY_HEADER

{tables}
static float magnitude(float x) {{ return x < 0.0f ? -x : x; }}

static float clip(float x, float low, float high) {{ return x < low ? low : (x > high ? high : x); }}

static void features(const inverter_measurement *measured, float *memory, float *out)
{{
{features}
}}

/* The weights have one row for each input. Outputs are padded to eights, whose sums stay in registers. */
static void layer(int inputs, int outputs, const float *weight, const float *bias, int rectify,
                  const float *x, float *out)
{{
    for (int first = 0; first < outputs; first += 8) {{
        float sum[8];
        for (int j = 0; j < 8; j++) sum[j] = bias[first + j];
        for (int i = 0; i < inputs; i++) {{
            const float *row = weight + i * outputs + first;
            sum[0] += row[0] * x[i]; sum[1] += row[1] * x[i];
            sum[2] += row[2] * x[i]; sum[3] += row[3] * x[i];
            sum[4] += row[4] * x[i]; sum[5] += row[5] * x[i];
            sum[6] += row[6] * x[i]; sum[7] += row[7] * x[i];
        }}
        for (int j = 0; j < 8; j++) out[first + j] = rectify && sum[j] < 0.0f ? 0.0f : sum[j];
    }}
}}

void inverter_policy_reset(inverter_policy_state *state)
{{
    for (int phase = 0; phase < 3; phase++)
        for (int i = 0; i < {memory}; i++) state->memory[phase][i] = 0.0f;
}}

void inverter_policy_step(inverter_policy_state *state, const inverter_measurement measured[3],
                          int modes[3], int switches[6])
{{
    for (int phase = 0; phase < 3; phase++) {{
        float {buffers};
        features(&measured[phase], state->memory[phase], h0);
{layers}
        /* Scores that are not numbers leave both switches off. */
        int mode = 2;
        if ({scores}[0] >= {scores}[1] && {scores}[0] >= {scores}[2]) mode = 0;
        else if ({scores}[1] >= {scores}[2]) mode = 1;
        modes[phase] = mode;
        switches[2 * phase] = mode == 0;
        switches[2 * phase + 1] = mode == 1;
    }}
}}

#endif
"""


def c_source(file: PolicyFile) -> str:
    """Only numbers from the policy file reach the source."""
    program = trace_features(file)
    used = {operand for _, _, operands in program.operations for operand in operands} | {
        *program.features,
        *program.next_memory,
    }
    sources = [f"measured->{name}" for name in layout.BLOCK_NAMES[: len(program.measurements)]]
    sources += [f"memory[{index}]" for index in range(len(program.memory))]
    lines = [
        f"const float {name} = {source};"
        for name, source in zip(program.measurements + program.memory, sources, strict=True)
        if name in used
    ]
    for result, operator, operands in program.operations:
        lines.append(f"const float {result} = {_EXPRESSIONS[operator].format(*map(_operand, operands))};")
    lines += [f"out[{index}] = {name};" for index, name in enumerate(program.features)]
    lines += [f"memory[{index}] = {name};" for index, name in enumerate(program.next_memory)] or [
        "(void)memory;"
    ]

    last, widths, tables, calls = len(file.layers), [len(program.features)], [], []
    for k, (weight, bias) in enumerate(file.layers):
        padding = -len(bias) % 8
        widths.append(len(bias) + padding)
        tables.append(_table(f"WEIGHT_{k}", np.pad(weight.T, ((0, 0), (0, padding)))))
        tables.append(_table(f"BIAS_{k}", np.pad(bias, (0, padding))))
        sizes = f"{weight.shape[1]}, {widths[-1]}"
        calls.append(f"layer({sizes}, WEIGHT_{k}, BIAS_{k}, {int(k + 1 < last)}, h{k}, h{k + 1});")
    return _TEMPLATE.format(
        period=1e6 * file.metadata["constants"]["dt"],
        memory=max(len(program.memory), 1),
        tables="\n".join(tables),
        features=textwrap.indent("\n".join(lines), "    "),
        buffers=", ".join(f"h{index}[{width}]" for index, width in enumerate(widths)),
        layers=textwrap.indent("\n".join(calls), "        "),
        scores=f"h{last}",
    )


def _operand(value: Operand) -> str:
    if isinstance(value, str):
        return value
    single = np.float32(value if abs(value) >= np.finfo(np.float32).tiny else 0.0)
    return np.format_float_scientific(single, trim="0") + "f"


def _table(name: str, values: np.ndarray) -> str:
    body = textwrap.fill(", ".join(map(_operand, values.ravel().tolist())), 100, break_on_hyphens=False)
    return f"static const float {name}[{values.size}] = {{\n{textwrap.indent(body, '    ')}\n}};\n"
