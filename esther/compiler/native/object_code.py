"""LLVM IR to machine code that runs at any address, on any x86-64 processor, and is loaded without LLVM."""

from __future__ import annotations

import struct
from typing import NamedTuple

from llvmlite import binding as llvm

_TRIPLE = "x86_64-unknown-linux-gnu"
_SYMBOL_TABLE, _RELOCATIONS, _IS_LOADED = 2, 4, 2
_PC_RELATIVE = 2, 4
"""R_X86_64_PC32 and R_X86_64_PLT32, which need no address from outside."""


class _Section(NamedTuple):
    """ELF's section header."""

    name: int
    type: int
    flags: int
    address: int
    offset: int
    size: int
    link: int
    info: int
    alignment: int
    entry_size: int


def machine_code(ir: str) -> bytes:
    """Return code that starts with the module's first function. Reals get no fast-math, and no fused multiply-add."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(_TRIPLE).create_target_machine(opt=2, reloc="pic", codemodel="small")
    module = llvm.parse_assembly(ir)
    module.triple, module.data_layout = _TRIPLE, str(machine.target_data)
    module.verify()
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)
    return _linked(machine.emit_object(module))


def _linked(elf: bytes) -> bytes:
    """Lay out an object file's code and constants, and fill in their references to each other."""
    (start,), (size, count) = struct.unpack_from("<Q", elf, 40), struct.unpack_from("<HH", elf, 58)
    sections = [_Section(*each) for each in struct.iter_unpack("<IIQQQQIIQQ", elf[start : start + size * count])]
    contents = [elf[each.offset : each.offset + each.size] for each in sections]
    image, starts = bytearray(), dict[int, int]()
    for number, section in enumerate(sections):
        if section.flags & _IS_LOADED:
            image += bytes(-len(image) % max(1, section.alignment))
            starts[number] = len(image)
            image += contents[number]
    (table,) = [content for section, content in zip(sections, contents, strict=True) if section.type == _SYMBOL_TABLE]
    symbols = list(struct.iter_unpack("<4xBxHQ8x", table))
    if [starts.get(home, -1) + value for info, home, value in symbols if info >> 4] != [0]:
        raise ValueError("The entry must be the only global symbol, and come first")
    for section, content in zip(sections, contents, strict=True):
        for offset, kind, symbol, addend in struct.iter_unpack(
            "<QIIq", content if section.type == _RELOCATIONS else b""
        ):
            if kind not in _PC_RELATIVE:
                raise ValueError(f"A relocation of type {kind} cannot be applied")
            (_, home, value), place = symbols[symbol], starts[section.info] + offset
            struct.pack_into("<i", image, place, starts[home] + value + addend - place)
    return bytes(image)
