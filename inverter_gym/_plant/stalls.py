"""Diodes that change over without end. The solvers refuse to go on, rather than ignore them."""

from inverter_gym._support.jit import inline

# Two bridges a milliohm apart pass a current of microamperes to and fro hundreds of times, and rightly so.
_MAX_EVENTS = 1_000_000
_PROGRESS = 1e-3  # of a stretch or period
_STALLED = (
    "the circuit's diodes changed over a million times while hardly any time passed, so it cannot be "
    "simulated exactly. Reset, and give each bridge a larger r_series or an inductance"
)


@inline
def count_event(events: int, share: float) -> int:
    """The next count of events in quick succession, after one that came after this share of its time."""
    if events >= _MAX_EVENTS:
        raise ValueError(_STALLED)
    return 0 if share > _PROGRESS else events + 1
