"""Output files that appear whole or not at all."""

import contextlib
import gzip
import io
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, cast

from heliolinc_db.errors import UserError, naming_full_disk
from heliolinc_db.terminal import printable_lines

_CUT_SHORT = "The output is cut short: discard it, and run the same command again."


class _Stream(io.RawIOBase):
    """Output that cannot be taken back. A terminal gets its control characters spelt out."""

    def __init__(self, target: IO[bytes]) -> None:
        self._target = target
        self._is_terminal = target.isatty()
        self.begun = False

    def writable(self) -> bool:
        return True

    def write(self, block: Any) -> int:
        self.begun = True
        if self._is_terminal:
            self._target.write(printable_lines(bytes(block).decode(errors="replace")).encode())
        else:
            self._target.write(block)
        return len(block)


def names_folder(name: str | os.PathLike[str]) -> bool:
    """As `outbox/` does, whether or not there is one. A Path has already lost that slash."""
    return os.path.basename(name) in ("", ".", "..")


def is_cut_short(error: BaseException) -> bool:
    """Whether the error came when part of the output had gone where it cannot be taken back."""
    return _CUT_SHORT in getattr(error, "__notes__", ())


@contextlib.contextmanager
def open_output(path: Path | None) -> Iterator[IO[bytes]]:
    """A file that takes its name only once it is complete. None or `-` is standard output.

    One whose name ends in .gz is compressed.
    """
    if path is None or str(path) == "-":
        with naming_full_disk("standard output"), _streamed(sys.stdout.buffer) as stream:
            sys.stdout.flush()
            yield stream
    elif path.exists() and not path.is_file():  # A pipe or a device.
        with naming_full_disk(path), path.open("wb") as device, _streamed(device) as stream:
            yield stream
    else:
        with naming_full_disk(path), _drafted(path) as stream:
            yield stream


@contextlib.contextmanager
def _streamed(target: IO[bytes]) -> Iterator[IO[bytes]]:
    stream = _Stream(target)
    try:
        yield cast(IO[bytes], stream)
    except Exception as error:
        if stream.begun:
            error.add_note(_CUT_SHORT)
        raise
    target.flush()


@contextlib.contextmanager
def _drafted(path: Path) -> Iterator[IO[bytes]]:
    target = path.resolve()
    draft = target.with_name(f".{target.name[:100]}.{os.getpid()}.part")
    try:
        stream = draft.open("wb")
    except OSError as error:
        raise UserError(f"{path} cannot be written: {error.strerror}") from None
    try:
        with stream:
            if path.suffix.lower() == ".gz":
                with gzip.GzipFile(path.name, "wb", 6, stream) as packed:
                    yield cast(IO[bytes], packed)
            else:
                yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
