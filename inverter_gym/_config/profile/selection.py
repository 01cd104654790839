"""The columns of a table that make the profile, each with the unit that the file gives it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from inverter_gym._config.profile import columns
from inverter_gym._config.profile.cells import ColumnReader, LineError, at_line
from inverter_gym._config.profile.columns import Column
from inverter_gym._config.profile.phases import phases
from inverter_gym._config.profile.quantities import QUANTITIES, check_qualifiers, require
from inverter_gym._config.profile.table import Table
from inverter_gym._config.profile.units import OHMS, TIME, TIME_UNITS, Unit, declared, prefixed_units


class Selection(NamedTuple):
    time: ColumnReader
    loads: list[ColumnReader]  # one, or A, B and C

    @property
    def readers(self) -> list[ColumnReader]:
        return [self.time, *self.loads]

    def read(self, table: Table, options: Mapping[str, Any]) -> np.ndarray:
        """For each row: its line, its time and its loads, in SI units."""
        chosen = [reader.column for reader in self.readers]
        decimal = options["decimal"] or table.decimal_mark(chosen)
        chunks = []
        for lines, cells in table.chunks(chosen):
            values = [
                reader.read(own, lines, decimal) for reader, own in zip(self.readers, cells, strict=True)
            ]
            chunks.append(np.column_stack([lines, *values]))
        with at_line(table.header_line):
            _check_alike([set(reader.cell_units.values()) or {reader.scale} for reader in self.loads])
            for reader in self.loads:
                for unit in reader.cell_units:
                    check_qualifiers(unit, options["quantity"] or OHMS, alone=False)
        return np.concatenate(chunks)


def select(table: Table, options: Mapping[str, Any]) -> Selection:
    quantity = options["quantity"] or OHMS
    asked = options["quantity"] and QUANTITIES[quantity].base
    with at_line(table.header_line):
        time, loads = columns.choose(table.columns, options["time_column"], options["columns"])
        if not (options["time_column"] or options["time_unit"] or table.is_stamped(time)):
            columns.check_unnamed_time(time.name)
        named = _in_phase_order(loads, asked, options)
        time_scale = columns.time_scale(time.name, TIME_UNITS.get(options["time_unit"]))
        for column in loads:
            check_qualifiers(column.name, quantity, alone=len(loads) == 1)
        _check_alike([{unit and unit.scale} for _, unit in named])
    if any(not (unit and unit.scale) for _, unit in named):  # the unit may come from above, qualified
        for line, text in table.preamble:
            with at_line(line):
                if any(unit.quantity == asked for unit in declared(text)):
                    check_qualifiers(text, quantity, alone=len(loads) == 1)

    def reader(column: Column, base: str | None, scale: float | None, is_named: bool) -> ColumnReader:
        stamped = base == TIME and table.is_stamped(column)
        if scale is None and not stamped:
            scale = _declared_scale(table, column, base)
        return ColumnReader(column, base, scale, stamped, is_named)

    return Selection(
        reader(time, TIME, time_scale, True),
        [reader(column, asked, unit and unit.scale, bool(unit)) for column, unit in named],
    )


def _in_phase_order(
    loads: list[Column], asked: str | None, options: Mapping[str, Any]
) -> list[tuple[Column, Unit | None]]:
    """Each with the unit that its name gives."""
    names = [column.name for column in loads]
    order, bare = phases(names)
    if len(loads) == 3 and order is None and not options["columns"]:
        raise ValueError(
            f"cannot tell phases A, B and C from {names}; list the three, or the one load, in load.columns"
        )
    units = [columns.load_unit(name, own, asked) for name, own in zip(names, bare, strict=True)]
    if len(loads) not in (1, 3):
        raise ValueError(
            f"{len(loads) + 1} columns of numbers; expected the time and one load, or one for each phase. "
            "Choose them with load.columns"
        )
    if options["quantity"] == "total-watts" and len(loads) > 1:
        raise ValueError(
            "a total is one column; set load.quantity to 'watts', or choose one with load.columns"
        )
    named = list(zip(loads, units, strict=True))
    return named if order is None or options["columns"] else [named[order.index(k)] for k in range(3)]


def _check_alike(scales: list[set[float | None]]) -> None:
    """Beside a column in kΩ, one without a unit may be in either."""
    every = set().union(*scales)
    if None in every and every - {None, 1.0}:
        raise ValueError("some load columns have a unit and others none; give each its unit")


def _declared_scale(table: Table, column: Column, quantity: str | None) -> float | None:
    """From the lines above the header, for a column that has no unit of its own."""
    found: dict[Unit, int] = {}
    for line, text in table.preamble:
        with at_line(line):
            found |= {unit: line for unit in declared(text) if (unit.quantity == TIME) == (quantity == TIME)}
    fitting = [unit for unit in found if unit.quantity == (quantity or OHMS)]
    remedy = "put the column's unit in the header" + ", or set load.time_unit" * (quantity == TIME)
    if len(fitting) > 1:
        raise LineError(found[fitting[1]], f"a second unit for the same quantity; {remedy}")
    if fitting:
        return fitting[0].scale
    for unit, line in found.items():
        with at_line(line):
            require(unit, quantity, "by this line, the load's column")
    if not table.has_cell_units(column):
        for line, text in table.preamble:
            if stray := prefixed_units(text, quantity or OHMS):
                raise LineError(line, f"{stray[0]!r} may be the unit of {column.label}; {remedy}")
    return None
