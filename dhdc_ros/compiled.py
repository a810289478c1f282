"""Numba decorators with a disk cache that notices edits to the kernels a kernel calls."""

import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything but the flags that assume no infinity or NaN: the checks rely on both.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}
_OPTIONS = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
_PACKAGE = Path(__file__).parent


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays and be called from Python. It releases the GIL."""
    return _compile(function)


def lean(function: Function) -> Function:
    """Compile a kernel of hot loops. It may not allocate or return arrays, so it counts no references."""
    return _compile(function, _nrt=False, forceinline=True)


def inner(function: Function) -> Function:
    """Compile a helper of kernels, as `lean` does. It cannot be called from Python, which spares much compiling."""
    compiled = numba.njit(**_OPTIONS, _nrt=False, forceinline=True, no_cpython_wrapper=True)(function)
    compiled.__class__ = _ForKernelsOnly
    return cast(Function, compiled)


class _ForKernelsOnly(CPUDispatcher):  # type: ignore[misc]
    """Numba would let Python jump to a null address."""

    def __call__(self, *_: object) -> NoReturn:
        raise TypeError(f"{self.__name__} is for kernels only")


def _compile(function: Function, **options: bool) -> Function:
    folder = _cache_folder(Path(function.__code__.co_filename).parent)
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        compiled = numba.njit(cache=True, **_OPTIONS, **options)(function)
        compiled._cache = _QuickCache(function)
    finally:
        numba.config.CACHE_DIR = usual
    return cast(Function, compiled)


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Numba's own first refreshes the context, which loads the compiler and SciPy. Machine code needs neither."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        context.refresh = lambda: None  # the caller holds the compiler's lock, so no other thread sees this
        try:
            return super().load_overload(signature, context)
        finally:
            del context.refresh


@cache
def _cache_folder(part: Path) -> Path:
    """Numba watches only a kernel's own file, so name the folder after every kernel that it could call."""
    digest = hashlib.sha256()
    for path in sorted({*part.glob("*.py"), *(_PACKAGE / "model").glob("*.py"), Path(__file__)}):
        source = path.read_bytes()
        if b"dhdc_ros.compiled import" in source:
            digest.update(source)
    return _cache_root() / f"{part.name}-{digest.hexdigest()[:16]}"


@cache
def _cache_root() -> Path:
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    root = Path(home) / "dhdc_ros"
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="dhdc_ros-"))
    return root


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause of a first run."""

    said = False

    def on_start(self, happening: event.Event) -> None:
        if not self.said and happening.data["dispatcher"].py_func.__module__.startswith("dhdc_ros"):
            self.said = True
            logging.getLogger("dhdc_ros").info("compiling for this machine; later runs skip this")

    def on_end(self, happening: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
