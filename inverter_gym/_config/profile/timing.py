"""What a time column means: when each row starts, or how long it lasts."""

import math
import re
from typing import Any

import numpy as np

from inverter_gym._config.profile.units import time_scales, words
from inverter_gym._support import checks

START, DURATION = "start", "duration"
_TIME_WORDS = {"t", "time", "timestamp", "datetime", "zeit", "temps", "tiempo", "tempo"}
_DURATION_WORDS = {"duration", "durations", "dwell", "hold", "dauer"}
_INTERVAL_WORDS = {"interval", "dt"}  # also an interval's number, or short for datetime
_START_WORDS = {"start", "starts", "begin", "beginning", "timestamp", "datetime"}
_END_WORDS = {"end", "ends", "ending", "ende", "stop", "until"}
_RUNNING_WORDS = {"elapsed", "cumulative", "total", "since", *_START_WORDS}
_GAP = re.compile(r"(?i)delta|[δΔ∆]|time[ _]?step|length|period|delay|wait|span|next")
_RISING_BY_CHANCE = 4  # of five durations in any order, under 1% rise throughout
_SPREADSHEET_DAYS = (36_526, 54_789)  # the years 2000 to 2050


def names_time(name: str) -> bool:
    return bool(_words(name) & (_TIME_WORDS | _DURATION_WORDS | _INTERVAL_WORDS) or time_scales(name))


def _words(name: str) -> set[str]:
    return {word.lower() for word in words(re.sub(r"(?i)start[ _-]up", "startup", name))}


def meaning(name: str, values: np.ndarray, dated: bool, has_unit: bool) -> str:
    """START or DURATION, if the name says which and the values do not gainsay it."""
    said = _words(name)
    if (said & _END_WORDS and "next" not in said) or re.search(r"(?i)prev|since[ _]last", name):
        raise ValueError(
            f"{name!r} tells when each row ends, or counts from the row before; "
            "give the times at which the rows start, or set load.time_means to 'start' if these are those"
        )
    if dated or (said & _START_WORDS and not said & _DURATION_WORDS):
        return START
    rises = len(values) > 1 and bool((np.diff(values) > 0).all())
    if said & (_DURATION_WORDS | _INTERVAL_WORDS):
        # Without a unit, 1, 2, 3 may number the intervals, and 1709294400 be a date.
        may_rise_by_chance = len(values) <= _RISING_BY_CHANCE and (has_unit or values[0] < 1)
        is_plain = (said & _DURATION_WORDS or may_rise_by_chance) and not said & _RUNNING_WORDS
        if len(values) == 1 or (values[0] != 0 and (is_plain or not rises)):
            return DURATION
    elif not _GAP.search(name) or (values[0] == 0 and (rises or len(values) == 1)):
        return START
    raise ValueError(
        f"{name!r} may hold start times or durations; set load.time_means to 'start' or 'duration'"
    )


def check_not_days(name: str, values: np.ndarray) -> None:
    """A spreadsheet's date without its format is a count of days, which looks like seconds."""
    if _SPREADSHEET_DAYS[0] <= values.min() and values.max() <= _SPREADSHEET_DAYS[1]:
        finer_than_microseconds = (np.round(values, 6) != values).any()
        if finer_than_microseconds or re.search(r"(?i)date|datum|stamp", name):
            raise ValueError(
                f"{values[0]:.12g} may be seconds, or a spreadsheet's date; "
                "set load.time_unit to 's', or to 'd' with load.start 'first'"
            )


def from_start(times: np.ndarray, stamped: bool, start: Any) -> np.ndarray:
    """In s from the episode's start. Timestamps count from the first row."""
    origin = times[0] if stamped or start == "first" else 0.0
    if start not in (None, "first"):
        origin += checks.number("load.start, unless it is 'first',", start, -math.inf)
    if not (origin and math.isfinite(origin)):
        return times
    # A large origin leaves rounding noise, which could put a step into the next period.
    return np.round(times - origin, min(math.floor(-math.log10(2 * math.ulp(origin))), 12))
