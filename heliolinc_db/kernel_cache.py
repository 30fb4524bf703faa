"""Machine code on disk, in place of numba's own cache.

numba keeps an index and numbered files, which a failed write or a second kind of CPU can put out
of step. Here one file holds one kernel for one CPU and one set of argument types. It opens with
the stamp of the sources and a checksum, takes its name only when it is whole, and is used only if
both agree. So a file that is stale, cut short or damaged is compiled again, and never run.

A process locks a kernel while it compiles it, so that others wait for the result.
"""

import contextlib
import fcntl
import functools
import hashlib
import os
import pickle
import sys
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import compiler, config, serialize
from numba.core.compiler_lock import global_compiler_lock

from heliolinc_db.progress import log

unsaved: list[str] = []
"""A message for each kernel that this process compiled and could not keep."""
before_compiling: Callable[[], None] | None = None
"""It is called when a kernel is not on the disk, and can be kept there."""
_PATIENCE_SECONDS = 300  # for another process, which may have been suspended
_POLL_SECONDS = 0.1


class KernelCache:
    """What a numba dispatcher asks of its cache. `stamp` changes whenever the sources do."""

    def __init__(self, function: Any, stamp: str, *, is_stock: bool) -> None:
        self._source = Path(function.__code__.co_filename)
        self._name = f"{self._source.stem}.{function.__name__.strip('<>')}"
        self._is_stock = is_stock
        self._locks = contextlib.ExitStack()
        captured = [cell.cell_contents for cell in function.__closure__ or ()]
        code = function.__code__
        self._stamp = f"{stamp} {_digest((code.co_firstlineno, code.co_code, captured))}".encode()

    @property
    def cache_path(self) -> str:
        return str(folders_for(self._source)[0])

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self._is_stock:
            context.refresh()  # This loads numba's whole compiler, which its own runtime needs.
        name = self._file_name(signature, context.codegen())
        if (result := self._load(name, context)) is None:
            _say_compiling(self._is_stock)
            self._take_lock(name)
            result = self._load(name, context)
        return result

    def releasing(self, compile_or_load: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """A dispatcher's `compile`, which lets go of the lock however it ends."""

        def wrapped(signature: Any) -> Any:
            with global_compiler_lock, self._locks:
                return compile_or_load(signature)

        return wrapped

    def _take_lock(self, name: str) -> None:
        """The lock only saves work, so it does without where none can be had."""
        for folder in folders_for(self._source):
            path = folder / f".{name}.lock"
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                file = self._locks.enter_context(path.open("w"))
                self._locks.callback(path.unlink, missing_ok=True)
                if before_compiling:
                    before_compiling()
                deadline = time.monotonic() + _PATIENCE_SECONDS
                while not _try_to_lock(file.fileno()) and time.monotonic() < deadline:
                    time.sleep(_POLL_SECONDS)
                return

    def _load(self, name: str, context: Any) -> Any:
        for folder in folders_for(self._source):
            try:
                heading, _, content = (folder / name).read_bytes().partition(b"\n")
            except OSError:
                continue
            if heading == self._heading(name, content):
                with contextlib.suppress(AttributeError, ImportError):  # A type may have moved.
                    return compiler.CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        name = self._file_name(signature, result.codegen)
        if result.library.has_dynamic_globals:  # A global array of over a megabyte does that.
            log.warning("%s holds addresses of this process, so it cannot be kept", self._name)
            return
        content = serialize.dumps(result._reduce())
        causes = []
        for folder in folders_for(self._source):
            try:
                _write_whole(folder / name, self._heading(name, content) + b"\n" + content)
            except OSError as error:
                causes.append(f"{folder}: {error.strerror}")
            else:
                return
        unsaved.append(
            "compiled code cannot be kept, so every run will compile it again "
            f"({'; '.join(causes)}): set NUMBA_CACHE_DIR to a folder that can be written"
        )
        if len(unsaved) == 1:
            log.warning("%s", unsaved[0])

    def _heading(self, name: str, content: bytes) -> bytes:
        return b"%b %b" % (
            self._stamp,
            hashlib.sha256(name.encode() + content).hexdigest().encode(),
        )

    def _file_name(self, signature: Any, codegen: Any) -> str:
        """An edit keeps the name, so that old code does not pile up."""
        versions = sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__
        settings = [
            getattr(config, name, None) for name in ("BOUNDSCHECK", "OPT", "DEBUGINFO_DEFAULT")
        ]
        machine = codegen.magic_tuple()
        key = versions, self._is_stock, settings, machine, _described(signature)
        return f"{self._name}.{_digest(key)}.nbi"


def _try_to_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def folders_for(source: Path) -> list[Path]:
    """Kernels are looked for in all of these, and kept in the first that can be written."""
    own = f"{source.parent.name}-{_digest(os.path.abspath(source.parent))}"
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    usual = [source.parent / "__pycache__", Path(user, "heliolinc-db", own)]
    if not (chosen := os.environ.get("NUMBA_CACHE_DIR")):
        return usual
    with contextlib.suppress(OSError):
        os.makedirs(chosen, exist_ok=True)
    return [Path(chosen, own), *([] if os.access(chosen, os.W_OK) else usual)]


def _described(kind: Any) -> object:
    """A numba type as text. A named tuple's own name leaves out its fields."""
    if isinstance(kind, tuple | numba.types.BaseTuple):
        owner = getattr(kind, "instance_class", tuple)
        fields = getattr(kind, "fields", ())
        members: Any = kind
        return owner.__module__, owner.__qualname__, fields, [*map(_described, members)]
    return str(kind)


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:20]


def _write_whole(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@functools.cache
def _say_compiling(is_stock: bool) -> None:
    span = f"some minutes with numba {numba.__version__} as it is" if is_stock else "a minute or so"
    log.info("compiling numerical code, once: %s (`heliolinc-db compile` does it ahead)", span)
