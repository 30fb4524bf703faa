"""How numerical loops are compiled.

Compiled code releases the GIL and runs without numba's memory manager: it cannot allocate, and in
return threads do not fight over the reference counts of the arrays that they share. Callers hand
in every work array.

An index does not count from the end there: write `len(a) - 1`, not -1.

Only this module and `machine_code.py` use numba. They lean on its internals, so pyproject.toml
admits only the releases that they were tested with:

- No public option turns the memory manager off.
- numba's disk cache looks only at the file that defines a function, and so would keep stale machine
  code when a helper in another file changes. Our cache stamp covers imported modules too.
- numba loads its whole compiler before it looks in that cache.

With NUMBA_DISABLE_JIT=1 nothing is compiled, and `interpreted.py` runs the source.
"""

import contextlib
import functools
import hashlib
import os
import re
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.core import caching, config, types
from numba.core.registry import CPUDispatcher

from heliolinc_db.interpreted import interpreted
from heliolinc_db.machine_code import HelperCompiler, KernelCompiler, compiling
from heliolinc_db.progress import log

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any
"""One element of a structured array, whose fields compiled code reads as attributes."""

_PACKAGE = os.path.dirname(__file__)
_IMPORT = re.compile(
    r"^(?:from|import) heliolinc_db([\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE
)
# Not "nnan" or "ninf": a failed computation is signalled by NaN.
_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "arcp", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


@functools.cache
def _source(path: str) -> tuple[bytes, list[str]]:
    """A module's digest, and the files of this package that it imports at its top level.

    Every command does this for some hundred modules, so paths are plain strings.
    """
    with open(path, "rb") as file:
        text = file.read()
    files = []
    for module, names in _IMPORT.findall(text.decode()):
        base = os.path.join(_PACKAGE, *module.split(".")[1:])
        inner = re.findall(r"\w+", names) if os.path.isdir(base) else []
        for stem in (base, *(os.path.join(base, name) for name in inner)):
            files += [f"{stem}.py", os.path.join(stem, "__init__.py")]
    return hashlib.sha256(text).digest(), list(filter(os.path.isfile, files))


@functools.cache
def _stamp(path: str) -> str:
    files, known = [path], {path}
    for file in files:  # The list grows until it holds all that is imported, however indirectly.
        files += [new for new in dict.fromkeys(_source(file)[1]) if new not in known]
        known.update(_source(file)[1])
    return hashlib.sha256(b"".join(_source(file)[0] for file in files)).hexdigest()


class _DeepStamp:
    _py_file: str

    def get_source_stamp(self) -> str:
        return _stamp(self._py_file)


class _Implementation(caching.CompileResultCacheImpl):
    _locator_classes: Any = [  # noqa: RUF012
        type(base.__name__, (_DeepStamp, base), {})
        for base in (
            caching.UserProvidedCacheLocator,
            caching.InTreeCacheLocator,
            caching.UserWideCacheLocator,
        )
    ]


class _CacheFile(caching.IndexDataCacheFile):
    def _load_index(self) -> Any:
        """numba reads an index before its stamp, and an earlier release's may name what is gone."""
        try:
            return super()._load_index()
        except (AttributeError, ImportError):
            return {}


class _Cache(caching.FunctionCache):
    _impl_class = _Implementation

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CacheFile

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            if (loaded := self._load_overload(sig, target_context)) is not None:
                return loaded
        _say_compiling()
        return None


@functools.cache
def _say_compiling() -> None:
    log.info(
        "compiling numerical code, once: up to a minute (`heliolinc-db compile` does it ahead)"
    )


class _Dispatcher(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """numba would compile a helper anew for every constant that it is called with."""
        return super().get_call_template(tuple(types.unliteral(arg) for arg in args), kws)

    def compile(self, sig: Any) -> Any:
        with compiling():
            return super().compile(sig)


class _Helper(_Dispatcher):
    def __call__(self, *args: Any, **keywords: Any) -> Any:
        """A helper has no machine code of its own, so Python runs its source."""
        return interpreted(self.py_func)(*args, **keywords)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk."""
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        return cast(Function, interpreted(function))
    dispatcher: Any = _Dispatcher(
        function, targetoptions=dict(_OPTIONS), pipeline_class=KernelCompiler
    )
    with contextlib.suppress(RuntimeError):  # With no writable folder, compile in every process.
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def helper(function: Function, *, forceinline: bool = False) -> Function:
    """Compile a function for other compiled code. A call from Python works, but is slow."""
    options = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": forceinline}
    return cast(Function, _Helper(function, targetoptions=options, pipeline_class=HelperCompiler))


def inlined(function: Function) -> Function:
    """Compile a small helper into its callers."""
    return helper(function, forceinline=True)
