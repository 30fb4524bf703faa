"""Other people's readers: naming the extra that installs one, and catching what it raises."""

import contextlib
import importlib
import warnings
from collections.abc import Iterator
from typing import Any

from heliolinc_db.errors import UserError
from heliolinc_db.formats.files.inputs import Source
from heliolinc_db.terminal import printable


def optional_module(source: Source, module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        cause = f"reading {extra} needs {module}: pip install 'heliolinc-db[{extra}]'"
        raise source.error(cause) from None


@contextlib.contextmanager
def damage_named(source: Source, format_name: str) -> Iterator[None]:
    """A library that meets a damaged file may raise anything at all."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (UserError, MemoryError):
        raise
    except Exception as error:
        cause = str(error) or type(error).__name__
        raise source.error(f"the {format_name} file is truncated or damaged ({cause})") from None


@contextlib.contextmanager
def refused_if_out_of_memory(name: object) -> Iterator[None]:
    """Running out of memory is that file's fault, and the files after it can still be read."""
    try:
        yield
    except MemoryError:
        cause = "there is not enough memory to read it: split it, or allow the job more memory"
        raise UserError(printable(f"{name}: {cause}")) from None
