"""From a kernel to an object file that needs nothing of numba, and from that file to a call."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from jobrunner.dsp import lanes
from jobrunner.dsp.linking import UnsupportedError, link

ArgumentKind = tuple[np.dtype[Any], int]
"""A NumPy type and a number of dimensions, which is 0 for a plain number."""
WHOLE, REAL = (np.dtype(np.int64), 0), (np.dtype(np.float64), 0)

_PROCESSOR_FACTS = ("vendor_id", "cpu family", "model", "flags")
_ENTRY = "kernel"
_Entry = ctypes.CFUNCTYPE(
    None,
    ctypes.c_char_p,  # where each array starts
    ctypes.c_char_p,  # the arrays' shapes and the ints, in the arguments' order
    ctypes.c_char_p,  # the floats
)
"""It takes three lists of 8-byte numbers, as bytes."""

# The code lives only as long as the object that made or loaded it.
_owners: list[object] = []


def pread(descriptor: int, address: int, size: int, offset: int) -> int:
    """Stand for C's pread, which only a kernel may call."""
    raise TypeError("pread is for kernels; use os.pread")


@cache
def processor() -> tuple[str, ...]:
    """Describe what machine code is made for: the platform, the processor and its features."""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:  # which spares loading LLVM
        first = takewhile(str.strip, lines)
        stated = [line for line in first if line.partition(":")[0].strip() in _PROCESSOR_FACTS]
        if len(stated) == len(_PROCESSOR_FACTS):
            return ("linux", *stated)
    return _target()


def _target() -> tuple[str, str, str]:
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
        if function is pread:
            _teach_pread()
        else:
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
    with suppress(UnsupportedError):
        return _Entry(link(object_file, _ENTRY))
    import llvmlite.binding as llvm

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    _owners.append(engine)
    return _Entry(engine.get_function_address(_ENTRY))


def _teach_pread() -> None:
    from numba import extending, int32, int64, types

    external = types.ExternalFunction("pread", int64(int32, int64, int64, int64))
    extending.overload(pread)(lambda a, b, c, d: lambda a, b, c, d: external(a, b, c, d))


def _unpacker(kinds: Sequence[ArgumentKind]) -> Any:
    """Build the function that makes the kernel's arguments from the entry's three lists."""
    import numba

    inlined = numba.njit(inline="always")
    if not kinds:
        return inlined(lambda addresses, whole, real: ())
    *earlier, (given, dimensions) = kinds
    before = _unpacker(earlier)
    pointer = _caster(lanes.numba_type() if given == lanes.LANE_SET else numba.from_dtype(given))
    arrays = sum(count > 0 for _, count in earlier)
    floats = earlier.count(REAL)
    at = sum(max(count, 1) for _, count in earlier) - floats
    last = {
        0: (lambda a, w, r: r[floats]) if kinds[-1] == REAL else (lambda a, w, r: w[at]),
        1: lambda a, w, r: numba.carray(pointer(a[arrays]), (w[at],)),
        2: lambda a, w, r: numba.carray(pointer(a[arrays]), (w[at], w[at + 1])),
        3: lambda a, w, r: numba.carray(pointer(a[arrays]), (w[at], w[at + 1], w[at + 2])),
    }
    read = inlined(last[dimensions])
    return inlined(lambda a, w, r: before(a, w, r) + (read(a, w, r),))  # noqa: RUF005


def _caster(element: Any) -> Any:
    """Build the function that takes an address for a pointer to elements of this type."""
    import numba

    pointer = numba.types.CPointer(element)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(pointer))

    return numba.extending.intrinsic(lambda context, address: (pointer(address), lower))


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
    triple, name, features = _target()
    return llvm.Target.from_triple(triple).create_target_machine(name, features, opt=3, jit=True)
