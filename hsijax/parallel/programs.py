"""Compiled programs, which a later process can load without tracing them again."""

import hashlib
import math
import os
import pickle
import platform
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from threading import Lock
from typing import Any
from uuid import uuid4

import jax
import numpy as np
from jax._src.config import persistent_cache_min_compile_time_secs
from jax._src.core import trace_state_clean
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from hsijax.cores import core_count
from hsijax.ops.platforms import accelerated
from hsijax.progress import stop_if_unwanted

_DIGEST = 32  # bytes
_KNOWN = "hsijax", "builtins", "jax", "flax", "optax"  # code that the key's versions stand for

_IN_CACHE = {"xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"}
_BUT_CONVOLUTIONS = "LIBRARY_FUSION_TYPE_DOT,LIBRARY_FUSION_TYPE_REDUCE"
CPU_OPTIONS: dict[str, dict[str, Any]] = {
    "usual": {},
    # Hundreds of kernels, for which LLVM's later passes cost more than they save.
    "large": {"xla_backend_optimization_level": 1},
    # Its time is in compiling, or in libraries. JAX 0.10's older generator takes half as long.
    "brief": {"xla_backend_optimization_level": 1, "xla_cpu_use_fusion_emitters": False},
    # It runs beside others, and is ordered so that its arrays stay in the cache.
    "block": _IN_CACHE,
    # Convolutions are left to Eigen, which unlike YNNPACK gives each of them every core.
    "step": _IN_CACHE | {"xla_cpu_experimental_ynn_fusion_type": _BUT_CONVOLUTIONS},
}

_folder: Path | None = None
_programs: list["Program"] = []


def keep_programs_in(folder: Path | None) -> None:
    """From now on, in a process with one device. ``None`` ends it."""
    global _folder
    _folder = folder if folder and jax.device_count() == 1 else None


def is_traced() -> bool:
    """Whether the caller is inside a program that is being traced."""
    return not trace_state_clean()


def forget_programs() -> None:
    """Free all that this process has compiled or loaded."""
    for program in _programs:
        program.loaded.clear()
    jax.clear_caches()


@cache
def compiled(function: Callable[..., Any], kind: str = "usual") -> Any:
    """``jit``, with a CPU's options for the ``kind`` of program."""
    options = CPU_OPTIONS[kind] | {"xla_cpu_parallel_codegen_split_count": core_count()}
    _programs.append(Program(function, {} if accelerated() else options))
    return _programs[-1]


def known(options: dict[str, Any]) -> dict[str, Any]:
    """The compiler's options that this JAX has. They change the speed, and no result."""
    return {name: value for name, value in options.items() if _is_known(name, value)}


@cache
def _is_known(name: str, value: Any) -> bool:
    """XLA drops options from one version to the next, and only compiling tells which."""
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


class Program:
    """``jax.jit(function)``. JAX's own cache is keyed by the trace, and this one by the call."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.function, self.options = function, options
        self.inner = jax.jit(function)  # only an outermost program may have options
        self.loaded: dict[Any, Callable[..., Any]] = {}
        self._locks: dict[Any, Lock] = {}

    @cached_property
    def jitted(self) -> Callable[..., Any]:
        """Made late, so that a run which only loads its programs tries no option."""
        return jax.jit(self.function, compiler_options=known(self.options))

    def __call__(self, *arguments: Any) -> Any:
        if is_traced():
            return self.inner(*arguments)
        stop_if_unwanted()
        if _folder is None:
            return self.jitted(*arguments)
        leaves, structure = jax.tree.flatten(arguments)
        call = structure, tuple(map(jax.typeof, leaves)), accelerated()
        with self._locks.setdefault(call, Lock()):
            if (program := self.loaded.get(call)) is None:
                program = self.loaded[call] = self._program(_folder, call, arguments)
        return program(*arguments)

    def _program(self, folder: Path, call: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        try:
            words = _spelled((self.function, *self.options.items(), *call))
        except TypeError:  # such as a user's stage, whose code may have changed
            return self.jitted
        settings = {k: v for k, v in jax.config.values.items() if "cache" not in k}
        key = hashlib.sha256(f"{words} {_surroundings()} {sorted(settings.items())}".encode())
        path = folder / f"{key.hexdigest()}.program"
        if (program := _load(path, arguments)) is None:
            _store(path, program := self._compile(arguments))
        return program

    def _compile(self, arguments: tuple[Any, ...]) -> Any:
        """Past JAX's cache, by a name of its own: what that loads cannot be stored again."""

        def kept(*arguments: Any) -> Any:
            return self.function(*arguments)

        with persistent_cache_min_compile_time_secs(math.inf):
            return jax.jit(kept, compiler_options=known(self.options)).lower(*arguments).compile()


def _load(path: Path, arguments: tuple[Any, ...]) -> Any:
    with suppress(Exception):  # whatever is wrong with it, compiling is the remedy
        content = path.read_bytes()
        if hashlib.sha256(content[_DIGEST:]).digest() == content[:_DIGEST]:
            with suppress(OSError):
                path.touch()  # the least used go first
            binary, results = pickle.loads(content[_DIGEST:])
            _start_solvers()
            return deserialize_and_load(binary, jax.tree.structure((arguments, {})), results)
    return None


def _store(path: Path, program: Any) -> None:
    """Whole or not at all, since another run may be reading."""
    with suppress(Exception):
        binary, _, results = serialize(program)
        content = pickle.dumps((binary, results))
        path.parent.mkdir(parents=True, exist_ok=True)
        part = path.with_suffix(f".{uuid4().hex}.part")
        try:
            part.write_bytes(hashlib.sha256(content).digest() + content)
            part.replace(path)
        finally:
            part.unlink(missing_ok=True)


@cache
def _start_solvers() -> None:
    """JAX links LAPACK when it first lowers a call to it. A loaded program would crash without."""
    jax.jit(lambda x: jax.lax.linalg.cholesky(x)).lower(np.ones((1, 1), np.float32))


def _spelled(value: Any) -> str:
    """The same in every process. Raises ``TypeError`` for what words cannot pin down."""
    if value is None or type(value) in (bool, int, float, str):
        return repr(value)
    if isinstance(value, tuple | list):
        return f"({', '.join(map(_spelled, value))})"
    if isinstance(value, jax.core.ShapedArray):
        return f"{value.dtype}{value.shape}{value.weak_type}"
    if isinstance(value, jax.tree_util.PyTreeDef):
        return _spelled((value.node_data(), value.children(), value.num_leaves))
    name = getattr(value, "__qualname__", "<")
    if "<" not in name and value.__module__.split(".")[0] in _KNOWN:
        return f"{value.__module__}.{name}" + _spelled(getattr(value, "__self__", None))
    if is_dataclass(value) and not isinstance(value, type):
        return _spelled((type(value), *(getattr(value, f.name) for f in fields(value))))
    raise TypeError(f"{value!r} has no lasting name")


@cache
def _surroundings() -> str:
    """All else that a program depends on. The source counts, as it changes between versions."""
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(path.read_bytes())
    device, processor = jax.devices()[0], platform.node()
    with suppress(OSError):
        features = re.findall(r"(?m)^(?:flags|Features)\s*:.*", Path("/proc/cpuinfo").read_text())
        processor = features[0] if features else processor
    libraries = [version(name) for name in ("jax", "jaxlib", "flax", "optax", "numpy")]
    machine = device.device_kind, device.client.platform_version, processor, core_count()
    flags = [os.environ.get(name) for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")]
    return str((source.hexdigest(), libraries, platform.python_version(), machine, flags))
