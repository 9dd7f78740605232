"""From a kernel to an object file that needs nothing of numba, and from that file to a call."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

ArgumentKind = tuple[str, int]
"""The name of a NumPy type and a number of dimensions, which is 0 for a plain number."""

_ENTRY = "kernel"
_Entry = ctypes.CFUNCTYPE(
    None,
    ctypes.POINTER(ctypes.c_void_p),  # where each array starts
    ctypes.POINTER(ctypes.c_int64),  # the arrays' shapes and the ints, in the arguments' order
    ctypes.POINTER(ctypes.c_double),  # the floats
)

# The code lives only as long as the object that made or loaded it.
_owners: list[object] = []


def processor() -> tuple[str, str, str]:
    """Describe what machine code is made for: the platform, the processor and its features."""
    import llvmlite.binding as llvm

    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def compile_kernel(
    kernel: Callable[..., None],
    helpers: Sequence[Callable[..., Any]],
    kinds: Sequence[ArgumentKind],
) -> tuple[Callable[..., None], bytes | None]:
    """Compile a kernel to a call and to an object file, which is None if it would need numba."""
    import numba
    from numba.extending import register_jitable

    for function in (kernel, *helpers):
        register_jitable(error_model="numpy")(function)
    unpack = _unpacker(kinds)

    def entry(addresses: Any, whole: Any, real: Any) -> None:
        kernel(*unpack(addresses, whole, real))

    pointers = map(numba.types.CPointer, (numba.types.voidptr, numba.int64, numba.float64))
    compiled = numba.cfunc(numba.void(*pointers), error_model="numpy")(entry)
    _owners.append(compiled)
    return _Entry(compiled.address), _object_file(compiled.inspect_llvm(), compiled.native_name)


def load(object_file: bytes) -> Callable[..., None]:
    """Link an object file into this process, and return its kernel."""
    import llvmlite.binding as llvm

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    _owners.append(engine)
    return _Entry(engine.get_function_address(_ENTRY))


def _unpacker(kinds: Sequence[ArgumentKind]) -> Any:
    """Build the function that makes the kernel's arguments from the entry's three lists."""
    import numba

    inlined = numba.njit(inline="always")
    if not kinds:
        return inlined(lambda addresses, whole, real: ())
    *earlier, (name, dimensions) = kinds
    before, dtype = _unpacker(earlier), np.dtype(name)
    arrays = sum(count > 0 for _, count in earlier)
    floats = earlier.count(("float64", 0))
    at = sum(max(count, 1) for _, count in earlier) - floats
    last = {
        0: (lambda a, w, r: r[floats]) if name == "float64" else (lambda a, w, r: w[at]),
        1: lambda a, w, r: numba.carray(a[arrays], (w[at],), dtype),
        2: lambda a, w, r: numba.carray(a[arrays], (w[at], w[at + 1]), dtype),
        3: lambda a, w, r: numba.carray(a[arrays], (w[at], w[at + 1], w[at + 2]), dtype),
    }
    read = inlined(last[dimensions])
    return inlined(lambda a, w, r: before(a, w, r) + (read(a, w, r),))  # noqa: RUF005


def _object_file(assembly: str, entry_name: str) -> bytes | None:
    """Optimise away the unused calls to numba's runtime, and emit what is left."""
    import llvmlite.binding as llvm

    module, machine = llvm.parse_assembly(assembly), _target_machine()
    for symbol in (*module.functions, *module.global_variables):
        if symbol.name == entry_name:
            symbol.name = _ENTRY
        elif not symbol.is_declaration:
            symbol.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.slp_vectorization = True
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    needed = [each.name for each in module.functions if each.is_declaration]
    if any(name.startswith(("numba", "NRT")) for name in needed):
        return None
    return bytes(machine.emit_object(module))


def _target_machine() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features = processor()
    return llvm.Target.from_triple(triple).create_target_machine(name, features, opt=3, jit=True)
