"""From kernels to an object file that needs nothing but the C library."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numba
from llvmlite import binding
from numba import types
from numba.extending import register_jitable

from f0beam.sketches.kernels import machine_code
from f0beam.sketches.kernels.compiler import halves, instructions  # noqa: F401  (they register)
from f0beam.sketches.kernels.jit import HELPERS, Array, Kernel

_ENTRY = """
def entry(results, {names}):
    try:
        found = kernel({arguments})
    except Exception:
        return False
    {stores}
    return True
"""
_C_LIBRARY = {"log", "log1p", "log2", "sqrt", "ceil", "memcpy", "memmove", "memset"}


def object_code(kernels: Sequence[Kernel]) -> bytes:
    for function in [*HELPERS, *(kernel.__wrapped__ for kernel in kernels)]:
        _register(function)
    module, *others = map(_translated, kernels)
    for other in others:
        module.link_in(other)
    machine = machine_code.target_machine()
    _optimise(module, machine)
    needed = {function.name for function in module.functions if function.is_declaration}
    needed |= {variable.name for variable in module.global_variables if variable.is_declaration}
    if foreign := {name for name in needed - _C_LIBRARY if not name.startswith("llvm.")}:
        raise RuntimeError(f"a kernel of {kernels[0].__module__} needs {sorted(foreign)}")
    return bytes(machine.emit_object(module))


@functools.cache
def _register(function: Callable[..., Any]) -> None:
    register_jitable(error_model="numpy")(function)


def _entry(kernel: Kernel) -> Any:
    """The C function that `Kernel` calls. Numba needs each of its parameters written out."""
    passed, arguments = {}, []
    for place, parameter in enumerate(kernel.parameters):
        name = f"parameter{place}"
        if isinstance(parameter, Array):
            shape = [f"{name}_{axis}" for axis in range(parameter.dimensions)]
            passed[name] = types.CPointer(numba.from_dtype(parameter.dtype))
            passed |= dict.fromkeys(shape, types.int64)
            arguments.append(f"carray({name}, ({', '.join(shape)},))")
        else:
            passed[name] = numba.from_dtype(parameter)
            arguments.append(name)
    targets = ", ".join(f"results[{place}]" for place in range(len(kernel.results)))
    stores = f"{targets} = found" if targets else ""
    scope: dict[str, Any] = {"kernel": kernel.__wrapped__, "carray": numba.carray}
    exec(
        _ENTRY.format(names=", ".join(passed), arguments=", ".join(arguments), stores=stores), scope
    )
    signature = types.boolean(types.CPointer(types.int64), *passed.values())
    return numba.cfunc(signature)(scope["entry"])


def _translated(kernel: Kernel) -> Any:
    """LLVM's module, with all but the entry hidden, and to be expanded where it is called."""
    entry = _entry(kernel)
    module = binding.parse_assembly(entry.inspect_llvm())
    for variable in module.global_variables:
        if not variable.is_declaration:
            variable.linkage = "internal"
    for function in module.functions:
        if function.name == entry.native_name:
            function.name = machine_code.symbol(kernel.name)
        elif not function.is_declaration:
            function.linkage = "internal"
            if b"noinline" not in b" ".join(function.attributes):
                function.add_function_attribute("alwaysinline")
    return module


def _optimise(module: Any, machine: Any) -> None:
    """Once the helpers are expanded, it is plain that no array has a count of references."""
    for level in (1, 3):
        options = binding.create_pipeline_tuning_options(speed_level=level)
        options.loop_vectorization = level == 3
        options.loop_unrolling = level == 3
        options.slp_vectorization = False
        builder = binding.create_pass_builder(machine, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(module, builder)
