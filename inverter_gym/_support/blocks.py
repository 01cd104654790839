"""Memory that is declared once, as a table of pieces, and that kernels then read by name.

A `Block` turns the table into offsets, which go into a record of sizes. A `handle` gives compiled code an
attribute for each piece: `part.sign` is then `part.memory + part.s.sign_at`, at the cost of one addition.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from inverter_gym._support.jit import portable

CHUNK = 8  # words in a cache line, and in the widest vector
_WORD = 8  # bytes


@portable
def padded(words: int) -> int:
    return -(-words // CHUNK) * CHUNK


class Piece(NamedTuple):
    """`length` values of float or int, given the counts that it depends on. Without a length, one record."""

    name: str
    kind: Any
    length: Callable[[Any], int] | None = None

    def words(self, counts: Any) -> int:
        return self.kind.itemsize // _WORD if self.length is None else self.length(counts)


class Block:
    """Pieces that lie one after another. One that is a whole number of chunks long starts on a chunk."""

    def __init__(self, name: str, *pieces: Piece) -> None:
        self.pieces = {piece.name: piece for piece in pieces}
        self.fields = [*(f"{piece.name}_at" for piece in pieces), f"{name}_size"]

    def place(self, counts: Any) -> dict[str, int]:
        """Each of `fields` in words: where the pieces start, and last the size of the block."""
        starts, end = [], 0
        for piece in self.pieces.values():
            words = piece.words(counts)
            starts.append(end if words % CHUNK or not words else padded(end))
            end = starts[-1] + words
        return dict(zip(self.fields, [*starts, padded(end)], strict=True))

    def read(self, name: str, counts: Any, memory: np.ndarray) -> np.ndarray:
        """A view on a piece, for Python. The last axis of `memory` is one block."""
        piece, start = self.pieces[name], self.place(counts)[f"{name}_at"]
        return memory[..., start : start + piece.words(counts)].view(piece.kind)


class _Handle(types.Type):
    def __init__(self, name: str, members: tuple[tuple[str, Any], ...], pieces: dict[str, Any]) -> None:
        self.members, self.pieces = dict(members), pieces
        super().__init__(name=f"{name}({', '.join(str(kind) for _, kind in members)})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.name.partition("(")[0], ()


@register_model(_Handle)
class _HandleModel(models.StructModel):
    def __init__(self, manager: Any, kind: _Handle) -> None:
        super().__init__(manager, kind, list(kind.members.items()))

    # Numba would return a copy of each record, where a handle must go on pointing to it.
    def get_return_type(self) -> Any:
        return self.get_value_type()

    def as_return(self, builder: Any, value: Any) -> Any:
        return value

    def from_return(self, builder: Any, value: Any) -> Any:
        return value


def handle(name: str, members: str, **blocks: Block) -> Any:
    """A compiled function that makes a handle from a tuple of values, one for each of `members`.

    The member `s` is the record of sizes, which must not change. Each block is named for the member
    that points to it. A handle's attributes are its members, the blocks' pieces, and the fields of `s`.
    """
    pieces = {piece.name: (base, piece) for base, block in blocks.items() for piece in block.pieces.values()}

    @intrinsic
    def make(_: Any, values: Any) -> Any:
        kind = _Handle(name, tuple(zip(members.split(), map(types.unliteral, values), strict=True)), pieces)

        def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
            made = cgutils.create_struct_proxy(kind)(context, builder)
            for member, value in zip(kind.members, cgutils.unpack_tuple(builder, args[0]), strict=True):
                setattr(made, member, value)
            return made._getvalue()

        return kind(values), emit

    return make


def _attribute_type(kind: _Handle, name: str) -> Any:
    if name in kind.members:
        return kind.members[name]
    if name in kind.pieces:
        piece = kind.pieces[name][1]
        element = numba.from_dtype(np.dtype(piece.kind))
        return element if piece.length is None else types.CPointer(element)
    sizes = kind.members["s"]
    return sizes.typeof(name) if name in sizes.fields else None


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _Handle

    def generic_resolve(self, kind: _Handle, name: str) -> Any:
        return _attribute_type(kind, name)


@lower_getattr_generic(_Handle)
def _attribute(context: Any, builder: Any, kind: _Handle, value: Any, name: str) -> Any:
    members, sizes = cgutils.create_struct_proxy(kind)(context, builder, value=value), kind.members["s"]

    def size(field: str) -> Any:
        element = context.get_value_type(sizes.typeof(field))
        loaded = builder.load(cgutils.get_record_member(builder, members.s, sizes.offset(field), element))
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))  # so it can stay in a register
        return loaded

    if name in kind.members:
        return getattr(members, name)
    if name not in kind.pieces:
        return size(name)
    start = builder.gep(getattr(members, kind.pieces[name][0]), [size(f"{name}_at")])
    return builder.bitcast(start, context.get_value_type(_attribute_type(kind, name)))
