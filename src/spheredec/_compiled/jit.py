"""The two decorators that compile code, and a disk cache that never serves stale code.

Compiled code allocates nothing: Python owns every array. That removes reference counting from
the loops, and lets an exception leave a kernel without a leak.
"""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching

from spheredec._compiled.processor import CHECK_BOUNDS, LANES

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCE_ROOT = Path(__file__).parents[2]
_OWN_IMPORT = re.compile(rb"^from (spheredec[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@functools.cache
def _source(module: str) -> bytes:
    """Return the text of one of our modules, or nothing for a name that is no module."""
    path = _SOURCE_ROOT.joinpath(*module.split(".")).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""


@functools.cache
def _fingerprint(module: str) -> str:
    """Hash a module together with all of ours that it imports, however indirectly."""
    digest = hashlib.sha256(_source(module))
    for origin, names in _OWN_IMPORT.findall(_source(module)):
        for imported in (origin, *(origin + b"." + name for name in re.findall(rb"\w+", names))):
            if _source(imported.decode()):
                digest.update(_fingerprint(imported.decode()).encode())
    return digest.hexdigest()


class _Cache(caching.FunctionCache):
    """Numba's cache watches a kernel's own file alone; this one watches its imports too."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Variants get files of their own, so that processes compiling at once cannot mix them up.
        variant = [LANES, CHECK_BOUNDS, *(cell.cell_contents for cell in function.__closure__ or ())]
        self._cache_file = caching.IndexDataCacheFile(
            cache_path=self._cache_path,
            filename_base="-".join([self._impl.filename_base, *(str(int(v)) for v in variant)]),
            source_stamp=_fingerprint(function.__module__),
        )

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged cache file only costs a compilation
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk must not fail the call
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and keep it on disk.

    Numba would work out the type of every array on each call, which takes longer than a small
    search. Here the arguments' classes pick the compiled code, so callers must always pass the same
    dtypes, C-contiguous. With `NUMBA_BOUNDSCHECK=1` every call checks that they do.
    """
    dispatcher = numba.jit(nopython=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError, OSError):  # no directory is writable: run uncached
        dispatcher._cache = _Cache(function)
    entries: dict[tuple[Any, ...], Any] = {}

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        key = tuple(map(type, arguments))
        entry = entries.get(key)
        if entry is None or CHECK_BOUNDS:
            signature = tuple(map(numba.typeof, arguments))
            if any(array.layout != "C" for array in _arrays_in(signature)):
                raise TypeError(f"{function.__name__} takes C-contiguous arrays only: {signature}")
            entry = dispatcher.compile(signature)
            if entries.setdefault(key, entry) is not entry:
                raise TypeError(f"{function.__name__} was called with a second signature: {signature}")
        return entry(*arguments)

    return cast(Function, call)


def _arrays_in(kinds: Any) -> Iterator[Any]:
    for kind in kinds:
        if isinstance(kind, numba.types.BaseTuple):
            yield from _arrays_in(kind)
        elif isinstance(kind, numba.types.Array):
            yield kind


def step(function: Function) -> Function:
    """Compile a part of a kernel, which is inlined wherever it is called."""
    options = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}
    dispatcher = numba.jit(nopython=True, **options)(function)
    template_for = dispatcher.get_call_template
    # Numba would compile the step again for each constant argument. LLVM folds those once it is inlined.
    dispatcher.get_call_template = lambda kinds, keywords: template_for(
        tuple(map(numba.types.unliteral, kinds)), keywords
    )
    return cast(Function, dispatcher)
