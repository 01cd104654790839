"""Telling the samples that must stay out of the fits of L1 and C, which would keep them for many cycles.

Each test gives 1 or 0, by arithmetic, abs and .clip alone. A nominal change times 0 has no weight in a fit.
The tolerances are wide, because on sound samples a feature set must decide as if there were no test.
"""

from typing import Any

from inverter_gym._internal import portable

# How far a sound sample may miss every allowed L1 and C, in what one step at full voltage does to i1 and v_c.
# A load that steps between two samples needs most of the second.
AMPERE_STEPS, VOLT_STEPS = 2.5, 4.0


@portable
def positive(x: Any) -> Any:
    """1 where `x` is above zero, else 0."""
    return (1e9 * x).clip(0.0, 1.0)


@portable
def explained(nominal: Any, measured: Any, tolerance: Any) -> Any:
    """Whether a gain that the fits allow, 0.5 to 2, turns the `nominal` change into the `measured` one."""
    return positive(0.75 * abs(nominal) + tolerance - abs(measured - 1.25 * nominal))


@portable
def charge_explained(mean_i1: Any, old_i2: Any, i2: Any, per_farad: Any, change: Any, tolerance: Any) -> Any:
    """Whether the currents explain a step's `change` of v_c. `per_farad` is the step over the nominal C."""
    gradual = explained((mean_i1 - 0.5 * (old_i2 + i2)) * per_farad, change, tolerance)
    # A load that drops cuts i2 just before the sample.
    cut = positive(abs(old_i2) - abs(i2)) * explained((mean_i1 - old_i2) * per_farad, change, tolerance)
    return positive(gradual + cut)
