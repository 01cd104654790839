"""What only makes the solver quicker: special sizes, and prefetching. No result depends on it."""

from collections.abc import Callable
from typing import Any

from inverter_gym._plant.network.layout import CHUNK, OUTPUTS, Inverter, Part, State, new_part
from inverter_gym._support.blocks import padded
from inverter_gym._support.jit import inline
from inverter_gym._support.lanes import pointer, prefetch, prefetch_many
from inverter_gym._support.records import Record

# Legs, states and rows of an LCL phase with one bridge, and of an LC filter with resistors on three wires.
_BRIDGED_PHASE, _THREE_WIRE_LC = (1, 4, 8), (3, 6, 16)
_UPS_PHASE, _THREE_WIRE_UPS = (1, 5, 16), (3, 13, 32)  # with a motor and a bridge
_LCL_ON_A_GRID = (3, 15, 24)  # with two harmonics
_FETCHING_TERMS = 9  # a period's series usually has more


@inline
def _has_sizes(part: Part, sizes: tuple[int, int, int]) -> bool:
    return (part.legs == sizes[0]) & (part.states == sizes[1]) & (part.rows == sizes[2])


@inline
def _with_sizes(part: Part, sizes: tuple[int, int, int]) -> Part:
    legs, states, rows = sizes
    columns, stride = states + legs, rows + padded(OUTPUTS * legs)
    return new_part((part.p, part.s, part.memory, part.scratch, legs, states, rows, columns, stride))


def specialised(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of a part, compiled apart for the commonest sizes, which halves its time.

    Make the result a `helper`, or `inline`.
    """
    inlined = inline(function)

    def choose(part: Part, *arguments: Any) -> Any:
        if _has_sizes(part, _BRIDGED_PHASE):
            return inlined(_with_sizes(part, _BRIDGED_PHASE), *arguments)
        if _has_sizes(part, _THREE_WIRE_LC):
            return inlined(_with_sizes(part, _THREE_WIRE_LC), *arguments)
        if _has_sizes(part, _UPS_PHASE):
            return inlined(_with_sizes(part, _UPS_PHASE), *arguments)
        if _has_sizes(part, _THREE_WIRE_UPS):
            return inlined(_with_sizes(part, _THREE_WIRE_UPS), *arguments)
        if _has_sizes(part, _LCL_ON_A_GRID):
            return inlined(_with_sizes(part, _LCL_ON_A_GRID), *arguments)
        return inlined(part, *arguments)

    choose.__module__, choose.__qualname__ = function.__module__, f"{function.__name__}_by_size"
    return choose


@inline
def fetch_records(state: State, observations: Any, n: int) -> None:
    """Ask for the records of the environment after next, and for the start of the next one's parts."""
    prefetch(pointer(state.units, n + 2), 3)
    prefetch(pointer(state.phases, 3 * (n + 2)), 5)
    prefetch(pointer(state.drives, 3 * (n + 2)), 3)
    if state.sensors.shape[1]:
        prefetch(pointer(state.sensors, 3 * (n + 2)), 7)
    if state.grids.shape[1]:
        prefetch(pointer(state.grids, n + 2), 2)
        prefetch(pointer(state.plls, n + 2), 2)
    prefetch(pointer(observations, observations.shape[1] * (n + 2)), 3)
    prefetch(pointer(state.parts, (n + 1) * state.parts.shape[1] * state.parts.shape[2]), 4)


@inline
def _fetches_with_terms(shape: Record) -> bool:
    """An LCL filter on a grid is too large for the bursts of `fetch_parts`, and its series are long."""
    return shape.waves > 0 and not shape.is_l_filter


@inline
def fetch_parts(inverter: Inverter, turn: int, turns: int) -> None:
    """Ask for ninths of the environment after next, as processors drop requests that all come at once."""
    if _fetches_with_terms(inverter.s):
        return
    size = inverter.parts * inverter.part_size
    ninth = size // (9 * CHUNK) + 1  # cache lines
    for line in range(turn * ninth, (turn + turns) * ninth):
        prefetch_many(pointer(inverter.memory, 2 * size + line * CHUNK), 1)


@inline
def fetch_with_term(part: Part, k: int) -> None:
    """Ask for a share of the environment after next, while a series works out its term k."""
    if _fetches_with_terms(part.s) and k <= _FETCHING_TERMS:
        share = part.part_size // (_FETCHING_TERMS * CHUNK) + 1  # cache lines
        for line in range((k - 1) * share, k * share):
            prefetch_many(pointer(part.memory, 2 * part.part_size + line * CHUNK), 1)
