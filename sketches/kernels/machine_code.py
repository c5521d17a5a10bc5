"""Where each module's compiled kernels are kept, and how they are loaded.

They are compiled when the package is built. A file's name says which source and which kind of
processor it is for, and one that is missing or damaged is compiled when it is first needed.
"""

import contextlib
import functools
import hashlib
import logging
import os
import platform
import subprocess
import sys
import tempfile
import threading
import uuid
from pathlib import Path
from typing import Any

from llvmlite import binding

_KERNELS = Path(__file__).parent
BUILT = _KERNELS / "built"
# What each level of x86-64 adds to the one before, by LLVM's names.
_LEVELS = {
    "x86-64-v2": "cx16 popcnt sahf sse3 sse4.1 sse4.2 ssse3",
    "x86-64-v3": "avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave",
    "x86-64-v4": "avx512bw avx512cd avx512dq avx512f avx512vl",
}
_DIGEST = hashlib.sha256().digest_size
_LOCK = threading.Lock()
_ENGINES: dict[str, Any] = {}  # by module; each owns the memory that its code lies in


@functools.cache
def processor() -> str:
    """LLVM's name for the kind of this processor. Code is not tied to one model, so an install
    can move to a similar machine."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return "generic"
    features, highest = binding.get_host_cpu_features(), "x86-64"
    for level, needed in _LEVELS.items():
        if not all(features.get(name) for name in needed.split()):
            break
        highest = level
    return highest


def checks_bounds() -> bool:
    return os.environ.get("NUMBA_BOUNDSCHECK", "0") != "0"


@functools.cache
def _digest_of(folder: Path) -> bytes:
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(folder.rglob("*.py"))))).digest()


def file_name(module: str) -> str:
    """A kernel can use only what lies in its own folder or in this one."""
    folder = Path(sys.modules[module].__file__ or "").parent
    source = hashlib.sha256(_digest_of(_KERNELS) + _digest_of(folder)).hexdigest()[:16]
    target = f"{sys.platform}-{platform.machine()}-{processor()}"
    return f"{module}-{target}-{source}{'-checked' if checks_bounds() else ''}.code"


def write(path: Path, code: bytes) -> None:
    """With a checksum, and all at once, since other processes may be reading."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(uuid.uuid4().hex)
    try:
        unfinished.write_bytes(hashlib.sha256(code).digest() + code)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def read(path: Path) -> bytes | None:
    """None if the file is missing or damaged."""
    try:
        data = path.read_bytes()
    except OSError:
        return None
    checksum, code = data[:_DIGEST], data[_DIGEST:]
    return code if hashlib.sha256(code).digest() == checksum else None


def address_of(module: str, kernel: str) -> int:
    with _LOCK:
        if module not in _ENGINES:
            _ENGINES[module] = _loaded(_code_of(module))
        return int(_ENGINES[module].get_function_address(symbol(kernel)))


def symbol(kernel: str) -> str:
    return f"f0beam_{kernel}"


def target_machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    features = "-prefer-256-bit" if processor() == "x86-64-v4" else ""
    return target.create_target_machine(processor(), features, opt=3, jit=True)


def _loaded(code: bytes) -> Any:
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _writable_folders() -> list[Path]:
    """Where to keep what is compiled later, in order of preference."""
    if named := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(named) / "f0beam"]
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [BUILT, Path(cache) / "f0beam"]


def _code_of(module: str) -> bytes:
    name = file_name(module)
    for folder in (BUILT, *_writable_folders()):
        if code := read(folder / name):
            return code
    code = _compiled(module)
    for folder in _writable_folders():
        with contextlib.suppress(OSError):
            write(folder / name, code)
            break
    return code


def _compiled(module: str) -> bytes:
    """By another process, whose settings of Numba cannot affect this program's own use of it."""
    _announce()
    command = [sys.executable, "-P", "-m", f"{__package__}.compiler"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with tempfile.TemporaryDirectory() as folder:
        ran = subprocess.run(
            [*command, folder, module],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            env=environment,
        )
        code = read(Path(folder) / file_name(module))
    if code is None:
        raise RuntimeError(f"the kernels of {module} could not be compiled:\n{ran.stderr}")
    return code


@functools.cache
def _announce() -> None:
    message = "compiling the kernels that this job needs; later runs reuse them"
    logging.getLogger("f0beam.compile").info(message)
