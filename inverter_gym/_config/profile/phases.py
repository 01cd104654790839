"""Which phase a column's name stands for."""

import re
from collections.abc import Iterator
from itertools import product

from inverter_gym._config.profile.units import words

_MARKED_WORD = re.compile(
    r"(?i)(?<![^\W_])(?:(r|rload|resistance|[ipvu])|l|ch|load|phase)?([abc123uvw])(?![^\W_])"
)
_USUAL_MARKS = ("abc", "123", "uvw")
_COLOURS = (("red", "yellow", "blue"), ("brown", "black", "grey"), ("brown", "black", "gray"))
_MARKS = (*_USUAL_MARKS, "rst", "xyz", "ryb", "012", ("i", "ii", "iii"), *_COLOURS)
_PLACEHOLDER = re.compile(r"(?i)(?:var|col|column|unnamed:)[ _]?\d+")  # for a table without names
_ALTERNATIVE = re.compile(
    r"(?i)(?<![a-z])(?:run|case|test|trial|scenario|option|day)[\s_#-]*[abc\d](?![a-z])"
)

_Reading = tuple[list[int], list[str]]  # each name's phase, and the names without their marks


def mentions_phase(name: str) -> bool:
    return any(map(_MARKED_WORD.fullmatch, words(name)))


def phases(names: list[str]) -> _Reading | None:
    """None unless there are three names that tell. 'Run 1', 'Run 2' and 'Run 3' are no phases."""
    if len(names) != 3 or len(set(_ALTERNATIVE.findall(",".join(names)))) == 3:
        return None
    if len(set(names)) == 1 or all(map(_PLACEHOLDER.fullmatch, names)):
        return [0, 1, 2], names
    return next(_by_words(names), None) or next(_by_difference(names), None)


def _by_words(names: list[str]) -> Iterator[_Reading]:
    """'heater A', 'pump B' and 'fan C'. The last marks are tried first."""
    marked = [list(_MARKED_WORD.finditer(name))[::-1] for name in names]
    for found in zip(*marked, strict=False):
        letters = [match[2].lower() for match in found]
        if (marks := "".join(sorted(letters))) in _USUAL_MARKS:
            bare = [
                mark.string[: mark.start()] + (mark[1] or "") + mark.string[mark.end() :] for mark in found
            ]
            yield [marks.index(letter) for letter in letters], bare


def _by_difference(names: list[str]) -> Iterator[_Reading]:
    """Names that differ only in their marks, and perhaps in their units: 'P_R (W)', 'P_S (kW)', 'P_T (W)'."""
    whole = [name.lower() for name in names]
    unitless = [re.sub(r"\s*[(\[][^(\[]*$", "", name) for name in whole]
    for labels, marks in product((whole, unitless), _MARKS):
        for found in re.finditer(rf"(?<![1-9])(?:{'|'.join(marks[::-1])})(?!\d)", labels[0]):
            before, after = labels[0][: found.start()], labels[0][found.end() :]
            expected = [before + mark + after for mark in marks]
            if sorted(expected) == sorted(labels):
                order, at = [expected.index(label) for label in labels], len(before)
                bare = [name[:at] + name[at + len(marks[k]) :] for name, k in zip(names, order, strict=True)]
                yield order, bare
