"""Links a kernel's object file into this process without LLVM, on Linux for x86-64.

Loading LLVM takes 35 ms and 50 MB, and all that a kernel needs of it is to have a few addresses
filled in. Any object file that needs more is left to LLVM.
"""

from __future__ import annotations

import ctypes
import mmap
import struct
from typing import NamedTuple

_ELF_64_LITTLE_ENDIAN, _X86_64 = b"\x7fELF\x02\x01", 62
_FILE_HEADER = struct.Struct("<6s12xH20xQ12xH")
_SECTION, _SYMBOL, _RELOCATION = map(struct.Struct, ("<IIQQQQIIQQ", "<IBBHQQ", "<QIIq"))
_CONTENT, _SYMBOLS, _RELOCATIONS = 1, 2, 4
_WRITTEN, _LOADED = 1, 2
_ABSOLUTE_ADDRESS = 1

_images: list[mmap.mmap] = []


class _Section(NamedTuple):
    name: int
    kind: int
    flags: int
    address: int
    offset: int
    size: int
    link: int
    target: int
    alignment: int
    entry_size: int


class UnsupportedError(Exception):
    """The object file, or this system, needs a real linker."""


def link(object_file: bytes, entry: str) -> int:
    """Make the code ready to run for the rest of the process, and return its entry's address."""
    sections = _sections(object_file)
    starts, size = _lay_out(sections)
    image = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    base = ctypes.addressof(ctypes.c_char.from_buffer(image))

    def content(section: _Section) -> bytes:
        return object_file[section.offset : section.offset + section.size]

    (table,) = (each for each in sections if each.kind == _SYMBOLS)
    names = content(sections[table.link])
    symbols = [
        (names[at : names.index(0, at)].decode(), section, value)
        for at, _, _, section, value, _ in _SYMBOL.iter_unpack(content(table))
    ]

    def address(name: str, section: int, value: int) -> int:
        return base + starts[section] + value if section in starts else _in_c_library(name)

    for number, start in starts.items():
        image[start : start + sections[number].size] = content(sections[number])
    for each in (s for s in sections if s.kind == _RELOCATIONS and s.target in starts):
        for offset, kind, symbol, addend in _RELOCATION.iter_unpack(content(each)):
            if kind != _ABSOLUTE_ADDRESS:
                raise UnsupportedError(f"a relocation of kind {kind}")
            place = starts[each.target] + offset
            struct.pack_into("<Q", image, place, address(*symbols[symbol]) + addend)
    runnable = mmap.PROT_READ | mmap.PROT_EXEC
    if ctypes.CDLL(None).mprotect(ctypes.c_void_p(base), ctypes.c_size_t(size), runnable):
        raise UnsupportedError("the system will not run code from this memory")
    _images.append(image)
    return next(address(*symbol) for symbol in symbols if symbol[0] == entry)


def _sections(object_file: bytes) -> list[_Section]:
    magic, machine, start, count = _FILE_HEADER.unpack_from(object_file)
    if (magic, machine) != (_ELF_64_LITTLE_ENDIAN, _X86_64):
        raise UnsupportedError("it is not ELF for x86-64")
    table = object_file[start : start + count * _SECTION.size]
    return [_Section(*fields) for fields in _SECTION.iter_unpack(table)]


def _lay_out(sections: list[_Section]) -> tuple[dict[int, int], int]:
    """Give the start of each section of code or constants, by its number, and their whole size."""
    starts, size = {}, 0
    for number, section in enumerate(sections):
        if section.flags & _WRITTEN:
            raise UnsupportedError("it has variables of its own")
        if section.flags & _LOADED and section.kind == _CONTENT:
            starts[number] = size + -size % max(section.alignment, 1)
            size = starts[number] + section.size
    return starts, size


def _in_c_library(name: str) -> int:
    if not name or (function := getattr(ctypes.CDLL(None), name, None)) is None:
        raise UnsupportedError(f'it needs "{name}"')
    return ctypes.cast(function, ctypes.c_void_p).value or 0
