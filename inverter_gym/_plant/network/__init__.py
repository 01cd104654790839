"""Any circuit of branches and ideal diodes. docs/solver.md follows one through these modules.

What the circuit is:    `netlist` draws it, `layout` declares its memory, and `tables` fills both in.
One mode's equations:   `loops` finds the loops, `equations` makes the matrix, and `modes` keeps it.
Motion within a mode:   `series`, or `ladder` where that would be too long; `decays` is a quicker way.
Real parts:             `saturation` of L1, `lags` of the sensors, and their other faults in `readings`.
From mode to mode:      `diodes`, and `cuts` for a current that loses its path.
Three levels:           `levels`, for the legs' gates and the midpoint.
The grid:               `grid` from `grid_tables`; `following` makes the reference with the formulas in `pll`.
Periods and episodes:   `step` is the kernel, over `start`, `period`, `loads` and `readings`.
No physics:             `paths`, `speed`, `shortcut` and `checks`; `listener` reports to the gradients.
"""
