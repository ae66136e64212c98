"""How kernels are compiled and cached.

A `@kernel` is called from Python. Its annotations are its only signatures, so no argument can
cause a compile in mid-stream. A `@step` is a part of a kernel, and is inlined into it.
"""

import functools
import hashlib
import inspect
import logging
import os
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Generic, TypeVar, cast, get_args

import numba
import platformdirs
from numba import types
from numba.core import event
from numpy.typing import NDArray

log = logging.getLogger(__name__)

Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime, views cost no reference counts, and scratch memory comes from the caller.
_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy", "_nrt": False}
_SCALARS = {int: types.int64, float: types.float32, bool: types.boolean}
_loading = threading.Lock()


def _array(shallow: Any, deep: Any, ndim: int, layout: str = "C", readonly: bool = False) -> tuple[Any, ...]:
    """An argument's Numba types for 8-bit video and for deeper video."""
    return tuple(types.Array(dtype, ndim, layout, readonly=readonly) for dtype in (shallow, deep))


Plane = Annotated[NDArray[Any], _array(types.uint8, types.uint16, 2, "A", readonly=True)]
OutPlane = Annotated[NDArray[Any], _array(types.uint8, types.uint16, 2)]
Sums = Annotated[NDArray[Any], _array(types.int32, types.int64, 2)]
Canvas = Annotated[NDArray[Any], _array(types.uint16, types.uint16, 2)]
Integers2 = Annotated[NDArray[Any], _array(types.int64, types.int64, 2)]
Floats = Annotated[NDArray[Any], _array(types.float32, types.float32, 1)]
Floats2 = Annotated[NDArray[Any], _array(types.float32, types.float32, 2)]
Floats3 = Annotated[NDArray[Any], _array(types.float32, types.float32, 3)]
Row = NDArray[Any]


class Kernel(Generic[Result]):
    """A function that is compiled, or read from the cache, by `load` or by its first call."""

    def __init__(self, function: Callable[..., Result]) -> None:
        self._function = function
        self._compiled: Callable[..., Result] | None = None
        functools.update_wrapper(self, function)

    def __call__(self, *args: Any) -> Result:
        return (self._compiled or self.load())(*args)

    def load(self) -> Callable[..., Result]:
        with _loading:
            if self._compiled is None:
                self._compiled = self._compile()
            return self._compiled

    def _compile(self) -> Callable[..., Result]:
        annotations = [p.annotation for p in inspect.signature(self._function).parameters.values()]
        variants = [(_SCALARS[a],) * 2 if a in _SCALARS else get_args(a)[1] for a in annotations]
        signatures = list(dict.fromkeys(zip(*variants, strict=True)))
        folder = cache_folder()
        # The setting is global and is read when the function is wrapped: give it back to the host program.
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher = numba.njit(cache=folder is not None, **_OPTIONS)(self._function)
        finally:
            numba.config.CACHE_DIR = theirs
        with event.install_listener("numba:compile", _CompileNotice()):
            for signature in signatures:
                dispatcher.compile(signature)
        dispatcher.disable_compile()
        return cast(Callable[..., Result], dispatcher)


def kernel(function: Callable[..., Result]) -> Kernel[Result]:
    return Kernel(function)


def step(function: Function) -> Function:
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))


@functools.cache
def cache_folder() -> Path | None:
    """A writable folder named after all kernel sources, since Numba misses changes to a callee."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    name = hashlib.sha256(sources + f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode()).hexdigest()
    root = os.environ.get("STREAMFILTER_CACHE") or platformdirs.user_cache_dir("streamfilter")
    folder = Path(root, name[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        log.warning("Kernels cannot be kept in %s (%s). Set STREAMFILTER_CACHE.", root, error.strerror)
        return None
    return folder


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the wait, once, when a kernel was not in the cache."""

    given = False

    def on_start(self, _: object) -> None:
        if not _CompileNotice.given:
            _CompileNotice.given = True
            log.info("Compiling kernels for this CPU. This happens once and can take a minute.")

    def on_end(self, _: object) -> None:
        pass
