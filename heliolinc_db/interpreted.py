"""Running a compiled function's source in Python, where a debugger can step through it.

The source is written for numba, which differs from Python in two ways that are made up for here:
a record's fields are attributes, and arithmetic gives NaN or infinity in place of raising.
Results agree with the compiled ones to rounding. It suits a sky of a few bodies.
"""

import contextvars
import functools
import math
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

_IEEE_NAMES = ("sqrt", "exp", "expm1", "log", "log1p", "log2", "log10", "pow", "sin", "cos", "tan",
               "asin", "acos", "atan", "atan2", "sinh", "cosh", "hypot")  # fmt: skip
_MATH = SimpleNamespace(**vars(math) | {name: getattr(np, name) for name in _IEEE_NAMES})
_inside = contextvars.ContextVar("inside", default=False)


class _Record(np.void):  # type: ignore[misc]
    """Unlike in `np.record`, a field hides a NumPy attribute of its name, such as `size`."""

    def __getattribute__(self, name: str) -> Any:
        if name in super().__getattribute__("dtype").fields:
            return _as_compiled(self[name])
        return super().__getattribute__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def _as_compiled(value: Any) -> Any:
    """The value as compiled code sees it. Arrays and records still share their memory."""
    if isinstance(value, float | np.floating):
        return np.float64(value)
    if isinstance(value, np.signedinteger):
        return np.int64(value)
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_as_compiled, value))
    if isinstance(value, np.ndarray | np.void) and value.dtype.names:
        return np.asarray(value).view(np.dtype((_Record, value.dtype)))[()]
    return value


@functools.cache
def interpreted(function: Any) -> Callable[..., Any]:
    @functools.cache
    def with_ieee_math() -> FunctionType:  # On first use, when its module is complete.
        names = {name: _as_compiled(value) for name, value in function.__globals__.items()}
        names |= {"math": _MATH, "float": np.float64}
        return FunctionType(function.__code__, names, None, function.__defaults__)

    @functools.wraps(function)
    def run(*args: Any, **keywords: Any) -> Any:
        if _inside.get():
            return with_ieee_math()(*args, **keywords)
        token = _inside.set(True)
        try:
            with np.errstate(all="ignore"):
                named = {name: _as_compiled(value) for name, value in keywords.items()}
                return with_ieee_math()(*_as_compiled(args), **named)
        finally:
            _inside.reset(token)

    run.py_func = function  # type: ignore[attr-defined]  # as a compiled function has
    return run
