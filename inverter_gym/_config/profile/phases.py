"""Which phase a column's name stands for."""

import re
from collections.abc import Iterator, Sequence
from itertools import product

from inverter_gym._config.profile.units import words

_MARKED_WORD = re.compile(r"(?:(r|rload|resistance|[ipvu])|l|ch|load|phase)?([abc123uvw])")
_USUAL_MARKS = ("abc", "123", "uvw")
_MARKS = (*_USUAL_MARKS, "rst", "xyz", "ryb", "012", ("i", "ii", "iii"))
_COLOURS = (("red", "yellow", "blue"), ("brown", "black", "grey"))
_PLACEHOLDER = re.compile(r"(?i)(?:var|col|column|unnamed:)[ _]?\d+")  # for a table without names
_ALTERNATIVE = re.compile(
    r"(?i)(?<![a-z])(?:run|case|test|trial|scenario|option|day)[\s_#-]*([abc\d])(?![a-z])"
)

_Reading = tuple[list[int], list[str]]  # each name's phase, and the names without their marks


def mentions_phase(name: str) -> bool:
    return any(_MARKED_WORD.fullmatch(word.lower()) for word in words(name))


def phases(names: list[str]) -> tuple[list[int] | None, list[str]]:
    """Each of three columns' phase, if their names tell, and the names without the phases."""
    if len(names) != 3:
        return None, names
    if len(set(names)) == 1 or all(map(_PLACEHOLDER.fullmatch, names)):  # one heading over all, or none
        return [0, 1, 2], names
    for order, bare in (*_by_words(names), *_by_difference(names)):
        if sorted(order) == [0, 1, 2]:
            return (None if _are_alternatives(names) else order), bare
    return None, names


def _are_alternatives(names: list[str]) -> bool:
    """'Run 1', 'Run 2' and 'Run 3' are numbered, but are no phases."""
    numbered = [_ALTERNATIVE.search(name) for name in names]
    return len({match[1] for match in numbered if match}) == 3


def _by_words(names: list[str]) -> Iterator[_Reading]:
    """'heater A', 'pump B' and 'fan C'."""
    marked = [
        [
            (token, match)
            for token in re.finditer(r"[^\W_]+", name)
            if (match := _MARKED_WORD.fullmatch(token[0].lower()))
        ][::-1]
        for name in names
    ]
    for found, marks in product(zip(*marked, strict=False), _USUAL_MARKS):
        if all(match[2] in marks for _, match in found):
            yield (
                [marks.index(match[2]) for _, match in found],
                [
                    name[: token.start()] + (match[1] or "").upper() + name[token.end() :]
                    for name, (token, match) in zip(names, found, strict=True)
                ],
            )


def _by_difference(names: list[str]) -> Iterator[_Reading]:
    """Names that differ only in their marks, and perhaps in their units: 'P_R (W)', 'P_S (kW)', 'P_T (W)'."""
    unitless = [re.sub(r"\s*[(\[][^(\[]*$", "", name) for name in names]
    for labels, marks in product((names, unitless), _MARKS + _COLOURS):
        cuts = [_cuts(label, marks) for label in labels]
        for before, after in cuts[0]:
            if all((before, after) in each for each in cuts):
                order = [each[before, after] for each in cuts]
                ends = [len(before) + len(marks[phase]) for phase in order]
                yield order, [name[: len(before)] + name[end:] for name, end in zip(names, ends, strict=True)]


def _cuts(label: str, marks: Sequence[str]) -> dict[tuple[str, str], int]:
    """For the text before and after each mark, the mark's phase."""
    label = label.lower()
    return {
        (label[: found.start()], label[found.end() :]): phase
        for phase, mark in enumerate(marks)
        for found in re.finditer(rf"(?<![1-9]){mark}(?!\d)", label)
    }
