"""Table IV from our runs, beside the paper's."""

from typing import Any

import numpy as np
from tabulate import tabulate

from inverter_baselines._paper.published import PEAK, RLS_ERRORS, SHIFT_TIMES, TABLE_IV
from inverter_baselines._paper.runs import CONTROL_PERIOD, DELAYS, MODES, SAMPLE_PERIOD, Run
from inverter_gym import __version__
from inverter_gym._internal import BAND, START_UP

_PEAK_WINDOW = 2e-3  # s after a shift
_HEADINGS = {
    "initial": "initial error (V)",
    "settling": "settling (ms)",
    "mean": "mean (V)",
    "max": "maximum (V)",
    **{f"peak_{1e3 * time:.0f}ms": f"peak at {1e3 * time:.0f} ms (V)" for time in SHIFT_TIMES},
    "variance": "variance (V²)",
}


def _items(run: Run) -> dict[str, np.ndarray]:
    error = np.abs(run.error)
    settled = error[round(START_UP / SAMPLE_PERIOD) :]
    peaks = {
        f"peak_{1e3 * time:.0f}ms": error[round(time / SAMPLE_PERIOD) :][
            : round(_PEAK_WINDOW / SAMPLE_PERIOD)
        ].max(axis=0)
        for time in SHIFT_TIMES
    }
    return peaks | {
        "initial": error[0],
        "settling": 1e3 * SAMPLE_PERIOD * np.argmax(error <= BAND * PEAK, axis=0),
        "mean": settled.mean(axis=0),
        "max": settled.max(axis=0),
        "variance": settled.var(axis=0),
    }


def compare(runs: dict[tuple[str, str, int], Run]) -> dict[str, Any]:
    """JSON values: each row has the phases A, B, C of the paper and of each delay."""
    items = {key: _items(run) for key, run in runs.items()}
    rows = [
        {"mode": mode, "item": item, "case": case, "paper": list(values[3 * index : 3 * index + 3])}
        | {delay: items[delay, mode, case][item].tolist() for delay in DELAYS}
        for index, mode in enumerate(MODES)
        for (item, case), values in TABLE_IV.items()
    ]
    shifts = [round(time / CONTROL_PERIOD) for time in SHIFT_TIMES]
    rls = {delay: runs[delay, "odcm", 3] for delay in DELAYS}
    errors = {delay: (run.r_load - run.forecast)[shifts, 0].tolist() for delay, run in rls.items()}
    return {"version": __version__, "table_iv": rows, "rls_errors": {"paper": list(RLS_ERRORS)} | errors}


def render(comparison: dict[str, Any]) -> str:
    def cells(row: dict[str, Any]) -> list[str]:
        return [" ".join(f"{value:7.2f}" for value in row[source]) for source in ("paper", *DELAYS)]

    def table(rows: list[list[Any]], headings: list[str], columns: str) -> str:
        sources = [f"{source}: {columns}" for source in ("paper", "no delay", "10 µs delay")]
        alignment = ["left"] * len(headings) + ["right"] * 3
        return tabulate(rows, headings + sources, disable_numparse=True, colalign=alignment)

    parts = ["Case 1: constant load. Case 2: load shifts. Case 3: load shifts and RLS."]
    for mode in MODES:
        rows = [
            [_HEADINGS[row["item"]], row["case"], *cells(row)]
            for row in comparison["table_iv"]
            if row["mode"] == mode
        ]
        parts.append(table(rows, [mode.upper(), "case"], "A, B, C"))
    parts.append(table([["error (Ω)", *cells(comparison["rls_errors"])]], ["RLS"], "20, 50, 80 ms"))
    return "\n\n".join(parts)
