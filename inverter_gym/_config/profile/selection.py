"""The columns of a table that make the profile, each with the unit that the file gives it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from inverter_gym._config.profile import columns
from inverter_gym._config.profile.cells import ColumnReader, LineError, at_line
from inverter_gym._config.profile.clock import Clock
from inverter_gym._config.profile.phases import phases
from inverter_gym._config.profile.quantities import QUANTITIES, check_qualifiers, require
from inverter_gym._config.profile.table import Table
from inverter_gym._config.profile.units import OHMS, TIME, TIME_UNITS, Unit, declared, prefixed_units, unit_of

_REMEDY = "put each column's unit in the header"


def select(table: Table, options: Mapping[str, Any]) -> list[ColumnReader]:
    """A reader for the time, then one for the load or one each for phases A, B and C."""
    with at_line(table.header_line):
        time, chosen = columns.choose(table.columns, options["time_column"], options["columns"])
        clock = Clock() if table.is_stamped(time) else None
        if not (options["time_column"] or options["time_unit"] or clock):
            columns.check_unnamed_time(time.name)
        loads = _loads(chosen, options)
        scale = columns.time_scale(time.name, TIME_UNITS.get(options["time_unit"]))
    readers = [ColumnReader(time, TIME, scale, clock=clock), *loads]
    for reader in readers:
        if not (reader.scale or reader.clock):
            reader.scale = _declared_scale(table, reader.quantity, options["quantity"], len(loads) == 1)
    return readers


def _loads(chosen: list[columns.Column], options: Mapping[str, Any]) -> list[ColumnReader]:
    names, quantity = [column.name for column in chosen], options["quantity"]
    asked = quantity and QUANTITIES[quantity].base
    order, bare = phases(names) or (None, names)
    if len(names) == 3 and not (order or options["columns"]):
        raise ValueError(f"cannot tell phases A, B and C from {names}; list three, or one, in load.columns")
    loads = []
    for column, own in zip(chosen, bare, strict=True):
        unit = columns.load_unit(column.name, own, asked)
        loads.append(ColumnReader(column, asked, unit and unit.scale, is_named=bool(unit)))
    if len(loads) not in (1, 3):
        raise ValueError(f"{len(loads) + 1} columns of numbers; choose one load, or three, with load.columns")
    if quantity == "total-watts" and len(loads) > 1:
        raise ValueError(
            "a total is one column; set load.quantity to 'watts', or choose it with load.columns"
        )
    for name in names:
        check_qualifiers(name, quantity, alone=len(loads) == 1)
    return [loads[order.index(phase)] for phase in range(3)] if order and not options["columns"] else loads


def _declared_scale(table: Table, base: str | None, quantity: str | None, alone: bool) -> float | None:
    """From the lines above the header, for a column that has no unit of its own."""
    found: dict[Unit, int] = {}
    for line, text in enumerate(table.lines[: table.header_line - 1], 1):
        with at_line(line):
            for unit in declared(text):
                if (unit.quantity == TIME) == (base == TIME):
                    found[unit] = line
                if unit.quantity == base != TIME:
                    check_qualifiers(text, quantity, alone)
    fitting = [unit for unit in found if unit.quantity == (base or OHMS)]
    if len(fitting) > 1:
        raise LineError(found[fitting[1]], f"a second unit for the same quantity; {_REMEDY}")
    for unit in fitting or found:
        with at_line(found[unit]):
            require(unit, base, "by this line, the load's column")
    return fitting[0].scale if fitting else None


def read_rows(table: Table, readers: list[ColumnReader], options: Mapping[str, Any]) -> np.ndarray:
    """For each row: its line, its time and its loads, in SI units."""
    chosen = [reader.column for reader in readers]
    decimal = options["decimal"] or table.decimal_mark(chosen)
    chunks = []
    for lines, cells in table.chunks(chosen):
        values = [reader.read(own, lines, decimal) for reader, own in zip(readers, cells, strict=True)]
        chunks.append(np.column_stack([lines, *values]))
    with at_line(table.header_line):
        scales = {scale for load in readers[1:] for scale in load.cell_units.values() or [load.scale]}
        if None in scales and scales - {None, 1.0}:
            raise ValueError("some load columns have a unit and others none; give each its unit")
        for unit in _listed_units(table, readers).union(*(load.cell_units for load in readers[1:])):
            check_qualifiers(unit, options["quantity"], alone=False)
    for reader in readers:
        if not (reader.scale or reader.clock or reader.cell_units):
            _refuse_stray_units(table, reader)
    return np.concatenate(chunks)


def _listed_units(table: Table, readers: list[ColumnReader]) -> set[str]:
    """Columns of units are not read, so they may only repeat the units that were."""
    unused = {column.position for column in set(table.columns) - {reader.column for reader in readers}}
    found = set()
    for column in table.unit_columns:
        if column.position - 1 not in unused:
            found |= {cell.strip("()[] ") for _, (cells,) in table.chunks([column]) for cell in cells}
    used = [Unit(reader.quantity or OHMS, reader.scale or 1.0) for reader in readers]
    for text in sorted(found):
        if text and unit_of(text) not in used:
            raise ValueError(f"a column of units says {text!r}; delete that column, and {_REMEDY}")
    return found


def _refuse_stray_units(table: Table, reader: ColumnReader) -> None:
    """A line above the header that mentions kΩ or ms may mean a column that has no unit."""
    remedy = f"{_REMEDY}, or set load.time_unit" if reader.quantity == TIME else _REMEDY
    for line, text in enumerate(table.lines[: table.header_line - 1], 1):
        if stray := prefixed_units(text, reader.quantity or OHMS):
            raise LineError(line, f"{stray[0]!r} may be the unit of {reader.column.label}; {remedy}")
