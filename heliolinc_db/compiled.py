"""How numerical loops are compiled.

A line means in compiled code what it means in Python, but that no index is checked, arithmetic
gives NaN in place of raising, and nothing can be allocated: callers hand in every work array.
Compiled code releases the GIL.

On the releases of numba that it was tested with, `machine_code.py` makes compiling and running
quicker. On any other, or with HELIOLINC_STOCK_NUMBA=1, numba compiles as it is. With
NUMBA_DISABLE_JIT=1 nothing is compiled, and `interpreted.py` runs the source.

numba's disk cache looks only at the file that defines a function, and so would keep stale machine
code when a helper in another file changes. The stamp of ours covers imported modules too.
"""

import functools
import hashlib
import os
import re
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from heliolinc_db.interpreted import interpreted
from heliolinc_db.kernel_cache import KernelCache

TESTED_NUMBA = ("0.68.",)
IS_STOCK = os.environ.get("HELIOLINC_STOCK_NUMBA") == "1" or not numba.__version__.startswith(
    TESTED_NUMBA
)
if not IS_STOCK:
    from heliolinc_db import machine_code

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any
"""One element of a structured array, whose fields compiled code reads as attributes."""

_PACKAGE = os.path.dirname(__file__)
_MACHINE_CODE = os.path.join(_PACKAGE, "machine_code.py")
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


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return cast(Function, interpreted(function))
    if IS_STOCK:
        dispatcher = numba.jit(**_OPTIONS)(function)
    else:
        dispatcher = machine_code.kernel(function, _OPTIONS)
    if os.path.isfile(source := function.__code__.co_filename):
        stamp = f"{_stamp(source)} {_stamp(__file__)} {_stamp(_MACHINE_CODE)}"
        dispatcher._cache = KernelCache(function, stamp, is_stock=IS_STOCK)
        dispatcher.compile = dispatcher._cache.releasing(dispatcher.compile)
    return cast(Function, dispatcher)


def helper(function: Function, *, forceinline: bool = False) -> Function:
    """Compile a function for other compiled code. A call from Python runs its source, slowly."""
    in_python: Any = interpreted(function)
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        # Bounds checks are for testing, where inlining would only lengthen the compiling.
        forceinline = forceinline and not numba.config.BOUNDSCHECK  # type: ignore[attr-defined]
        options: dict[str, Any] = {
            **_OPTIONS,
            "forceinline": forceinline,
            "no_cpython_wrapper": True,
        }
        if IS_STOCK:
            in_python.dispatcher = numba.jit(**options)(function)
        else:
            in_python.dispatcher = machine_code.helper(function, options)
        in_python._numba_type_ = numba.typeof(in_python.dispatcher)  # what compiled code calls
    return cast(Function, in_python)


def inlined(function: Function) -> Function:
    """Compile a small helper into its callers."""
    return helper(function, forceinline=True)
