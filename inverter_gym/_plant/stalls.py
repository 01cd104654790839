"""Diodes that change over without end. The solvers refuse to go on, rather than ignore them."""

from inverter_gym._support.jit import inline

_MAX_EVENTS = 64
_PROGRESS = 1e-3  # of a stretch
_STALLED = (
    f"the circuit's diodes changed over {_MAX_EVENTS} times in a row while hardly any time passed, so it "
    "cannot be simulated exactly. Reset, and give each bridge an r_series or an inductance"
)


@inline
def count_event(events: int, share: float) -> int:
    """The next count of events in quick succession, after one that came at this share of its stretch."""
    if events >= _MAX_EVENTS:
        raise ValueError(_STALLED)
    return 0 if share > _PROGRESS else events + 1
