"""Timestamps and clock times."""

import re
from datetime import date

_STAMP = re.compile(
    r"(?i)(?:(?P<days>\d+) days?,? |(?P<date>\d{1,4}[-./]\d\d?[-./]\d{1,4})(?:T|,? +))?"
    r"(?P<clock>\d+:\d\d(?::\d\d)?)(?P<fraction>[.,]\d+)? ?(?P<half>[ap]m)?"
    r" ?(?:Z|UTC|(?P<zone>[+-]\d\d):?(?P<rest>\d\d)?)?"
)


def is_timestamp(cell: str) -> bool:
    return _STAMP.fullmatch(cell.strip()) is not None


class Clock:
    """Seconds since midnight of the first day that it reads."""

    def __init__(self) -> None:
        self._days: dict[str | None, int] = {}

    @property
    def dated(self) -> bool:
        return any(self._days)

    def seconds(self, cell: str) -> float:
        match = _STAMP.fullmatch(cell.strip())
        if match is None:
            raise ValueError(f"{cell.strip()!r} is not a timestamp, as the first time is; write all alike")
        parts = list(map(int, match["clock"].split(":")))
        if len(parts) == 2 and not (match["fraction"] or match["date"] or match["half"]):
            raise ValueError(f"{cell.strip()!r} may be hours or minutes; write hh:mm:ss")
        hours, minutes, seconds = (
            parts if len(parts) == 3 else [0, *parts] if match["fraction"] else [*parts, 0]
        )
        if match["half"]:
            hours = hours % 12 + 12 * (match["half"].lower() == "pm")
        if zone := match["zone"]:
            hours, minutes = hours - int(zone), minutes - int(zone[0] + (match["rest"] or "0"))
        if match["date"] not in self._days:
            self._days[match["date"]] = self._day(match["date"])
        days = self._days[match["date"]] - next(iter(self._days.values())) + int(match["days"] or 0)
        fraction = float("0." + (match["fraction"] or ".0")[1:])
        return ((24 * days + hours) * 60 + minutes) * 60 + seconds + fraction

    def _day(self, text: str | None) -> int:
        if self._days and bool(text) != self.dated:
            raise ValueError("only some times have a date; give each its date, as year-month-day")
        parts = re.split(r"[-./]", text or "")
        if text and (len(parts[0]) == 4 or (len(parts[2]) == 4 and "." in text)):
            try:
                return date(*map(int, parts if len(parts[0]) == 4 else parts[::-1])).toordinal()
            except ValueError:
                raise ValueError(f"{text!r} is no date; write year-month-day") from None
        if self._days:  # within one day, the order of day and month does not matter
            raise ValueError(f"the date changes, and {text!r} is unclear; write year-month-day")
        return 0
