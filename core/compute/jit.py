"""Compiling with numba, and a cache that notices a change in a callee and survives damage."""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.extending
from filelock import FileLock
from llvmlite import binding
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]
# For each module with a `switch`: the functions that it chooses among, as (module, name).
_SWITCHED: dict[str, list[tuple[str, str]]] = {}
# Fused multiply-adds only: the other fast-math flags assume that nothing is NaN or infinite.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}
# A loop that is unrolled for an unknown length is marked never to be unrolled again, and so would
# stay a loop in a `specialised` kernel, where its length is known.
binding.set_option("", "-unroll-runtime=false")
binding.set_option("", "-unroll-threshold=600")
_njit: Any = functools.partial(cast(Any, numba.njit), no_cfunc_wrapper=True)


def kernel(function: Function, *, foldable: bool = False) -> Function:
    """An entry point from Python: compiled on first use, cached, and free of the GIL."""
    dispatcher = _njit(forceinline=foldable, **_OPTIONS)(function)
    dispatcher._cache = _SourceKeyedCache(function)
    return cast(Function, dispatcher)


def foldable_kernel(function: Function) -> Function:
    """A kernel that `specialised` ones may also take in whole."""
    return kernel(function, foldable=True)


def inline(function: Function) -> Function:
    """A part of a kernel. It costs no call, and Python cannot call it."""
    return cast(Function, _njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def specialised(function: Function, constants: object) -> Function:
    """A kernel from a closure over `constants`, which the compiler folds into what it calls."""
    function.__qualname__ += "_" + hashlib.sha256(repr(constants).encode()).hexdigest()[:16]
    function.__qualname__ = function.__qualname__.replace(".<locals>", "")
    return kernel(function)


def switch(module: str, functions: Sequence[Callable[..., Any]]) -> Callable[..., Any]:
    """An inlined f(code, *arguments) that calls functions[code], each of which is `inline`.

    `module` is the caller's. A kernel that imports it is compiled again when the functions change.
    """
    _SWITCHED.setdefault(module, []).extend((f.__module__, f.__qualname__) for f in functions)
    *earlier, last = dict.fromkeys(functions)  # one that several codes share is compiled once

    def otherwise(code: int, *arguments: Any) -> Any:
        return last(*arguments)

    def either(function: Callable[..., Any], rest: Callable[..., Any]) -> Callable[..., Any]:
        codes = sum(1 << code for code, other in enumerate(functions) if other is function)

        def choose(code: int, *arguments: Any) -> Any:
            if (codes >> code) & 1:
                return function(*arguments)
            return rest(code, *arguments)

        choose.__qualname__ = f"choose_{function.__qualname__}"
        return inline(choose)

    otherwise.__qualname__ = f"choose_{last.__qualname__}"
    return functools.reduce(lambda rest, f: either(f, rest), reversed(earlier), inline(otherwise))


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """A function of kernels that writes its own LLVM. Its first parameter is numba's to pass."""
    return numba.extending.intrinsic(definition)


def cache_dir() -> Path:
    """Where compiled kernels are kept."""
    if configured := os.environ.get("REGIMEVOL_CACHE_DIR"):
        return Path(configured)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "regimevol"


def _source_path(module: str) -> Path | None:
    base = _ROOT.joinpath(*module.split("."))
    return next((p for p in (base.with_suffix(".py"), base / "__init__.py") if p.is_file()), None)


@functools.cache
def _read_module(module: str) -> tuple[str, list[str]] | None:
    """Its source, and all that it may import from the core. None if it is not a module."""
    path = _source_path(module)
    if path is None and not module.startswith("core."):  # a part from outside the package
        path = getattr(sys.modules.get(module), "__file__", None)
    if path is None:
        return None
    source, imported = Path(path).read_text(encoding="utf-8"), []
    package = module if Path(path).stem == "__init__" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parent = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            imported += [parent, *(f"{parent}.{alias.name}" for alias in node.names)]
    return source, [name for name in imported if name.startswith("core.")]


@functools.cache
def _source_digest(module: str) -> str:
    """A hash of the module and of every module of the core that it imports, however far."""
    sources: dict[str, object] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name in sources or (read := _read_module(name)) is None:
            continue
        switched = _SWITCHED.get(name, [])
        sources[name] = read[0], switched
        pending += [*read[1], *(owner for owner, _ in switched)]
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()


class _SourceKeyedCache(NullCache):
    """One checksummed file for each compiled signature.

    numba's own cache looks only at the kernel's file, needs a writable install, and fails on a
    damaged entry. Here a miss takes a lock until the entry is saved, so that workers that start
    together compile each kernel once. A folder that cannot be written only costs the compile.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        # Hashed at import, so that an upgrade under a running process cannot mislabel its code.
        self._digest = _source_digest(function.__module__)
        self._cacheable = _source_path(function.__module__) is not None
        self._lock: FileLock | None = None

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = (self._digest, str(signature), codegen.magic_tuple(), numba.__version__, sys.version)
        name = hashlib.sha256(repr(key).encode()).hexdigest()[:24]
        return cache_dir() / "kernels" / f"{self._name}-{name}.bin"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        if not self._cacheable:
            return None
        target_context.refresh()
        path = self._path(sig, target_context.codegen())
        payload = _read(path)
        if payload is None:
            self._release()
            with _best_effort():
                path.parent.mkdir(parents=True, exist_ok=True)
                self._lock = FileLock(path.with_suffix(".lock"), timeout=60, thread_local=False)
                self._lock.acquire()
            if (payload := _read(path)) is None:
                return None
            self._release()
        return CompileResult._rebuild(target_context, *pickle.loads(payload))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if self._cacheable and not cres.library.has_dynamic_globals:
            path = self._path(sig, cres.codegen)
            payload = serialize.dumps(cres._reduce())
            draft = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
            with _best_effort():
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                draft.replace(path)
        self._release()

    def _release(self) -> None:
        if self._lock is not None:
            self._lock.release()
            self._lock = None


def _read(path: Path) -> bytes | None:
    with _best_effort():
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            return content[32:]
    return None


@contextlib.contextmanager
def _best_effort() -> Iterator[None]:
    with contextlib.suppress(OSError):  # filelock's Timeout is one too
        yield
