"""ngspice's shared library, as far as a sampled controller needs it."""

import ctypes.util
from collections.abc import Callable, Mapping
from ctypes import CFUNCTYPE, POINTER, c_bool, c_char_p, c_double, c_int, c_short, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

import click

SAME_INSTANT = 1e-10  # s
ON_TEXT = CFUNCTYPE(c_int, c_char_p, c_int, c_void_p)
ON_EXIT = CFUNCTYPE(c_int, c_int, c_bool, c_bool, c_int, c_void_p)
ON_SOURCE = CFUNCTYPE(c_int, POINTER(c_double), c_double, c_char_p, c_int, c_void_p)
ON_STEP = CFUNCTYPE(c_int, c_double, POINTER(c_double), c_double, c_int, c_int, c_int, c_void_p)


class Vector(ctypes.Structure):
    """`vector_info` of sharedspice.h."""

    _fields_ = (
        ("name", c_char_p),
        ("kind", c_int),
        ("flags", c_short),
        ("values", POINTER(c_double)),
        ("complex_values", c_void_p),
        ("length", c_int),
    )


_complaints: list[str] = []


@ON_TEXT
def _on_text(line: bytes, *_: object) -> int:
    if line.startswith(b"stderr"):
        _complaints.append(line.decode(errors="replace").removeprefix("stderr "))
    return 0


@ON_EXIT
def _on_exit(*_: object) -> int:
    """ngspice gives up. `run` then finds that samples are missing, and says why."""
    return 0


@cache
def _library() -> ctypes.CDLL:
    if not (path := ctypes.util.find_library("ngspice")):
        raise click.ClickException("ngspice's shared library was not found; in Debian it is libngspice0")
    library = ctypes.CDLL(path)
    library.ngGet_Vec_Info.restype = POINTER(Vector)
    library.ngSpice_SetBkpt.argtypes = [c_double]
    library.ngSpice_Init(_on_text, None, _on_exit, None, None, None, None)
    return library


class Spice:
    def __init__(self, netlist: Path) -> None:
        self._library, self._netlist = _library(), netlist

    def voltage(self, node: str) -> float:
        """At the latest instant of a run."""
        if not (found := self._library.ngGet_Vec_Info(node.encode())):
            raise click.ClickException(f"{self._netlist} has no node {node}")
        vector = found.contents
        return vector.values[vector.length - 1]

    def run(
        self,
        period: float,
        samples: int,
        longest_step: float,
        sample: Callable[[int], list[float]],
        sources: Mapping[str, Callable[[float], float]],
    ) -> None:
        """Times are in s. `sample` is called in each period, and returns when the `sources` will jump."""
        library, taken = self._library, 0
        failures: list[BaseException] = []  # none can pass through ngspice
        by_name = {name.encode(): source for name, source in sources.items()}
        unused = set(by_name)

        @ON_SOURCE
        def on_source(value: Any, time: float, name: bytes, *_: object) -> int:
            value[0] = by_name[name](time) if name in by_name else 0.0
            unused.discard(name)
            return 0

        @ON_STEP
        def on_step(time: float, step: Any, old: float, redo: int, ident: int, place: int, _: object) -> int:
            nonlocal taken
            accepted = place == 0 and time > 0
            if accepted and taken < samples and time > taken * period - SAME_INSTANT and not failures:
                try:
                    if unused:
                        raise click.ClickException(
                            f"{self._netlist} has no external source {min(unused).decode()}"
                        )
                    jumps = sample(taken)
                except BaseException as error:
                    failures.append(error)
                    return redo
                taken += 1
                for instant in [*jumps, taken * period]:
                    if instant > time + SAME_INSTANT:
                        library.ngSpice_SetBkpt(instant)
                        step[0] = min(step[0], instant - time)  # the coming step is chosen already
            return redo

        _complaints.clear()
        library.ngSpice_Init_Sync(on_source, None, on_step, None, None)
        library.ngSpice_Command(f"source '{self._netlist}'".encode())
        library.ngSpice_Command(f"tran {longest_step} {samples * period} 0 {longest_step} uic".encode())
        library.ngSpice_Command(b"destroy all")
        library.ngSpice_Command(b"remcirc")
        if failures:
            raise failures[0]
        if taken < samples:
            cause = " ".join(_complaints)
            raise click.ClickException(f"ngspice stopped after {taken} of {samples} samples: {cause}")
