"""Where a submission goes."""

from pathlib import Path

from heliolinc_db.errors import UserError
from heliolinc_db.formats.files.atomic import names_folder


def place_for(format_name: str, name: str | Path | None) -> Path | None:
    """Only identifications can go to a folder. It is made if its name ends in a slash."""
    if name is None:
        return None
    path = Path(name)
    if names_folder(name) or (str(name) != "-" and path.is_dir()):
        if format_name != "mpc-json" or not str(name):
            raise UserError(f"{str(name)!r} names a folder: for {format_name}, name a file in it")
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UserError(f"the folder {path} cannot be made: {error.strerror}") from None
    return path


def is_stream(output: Path | None) -> bool:
    if output is None or str(output) == "-":
        return True
    return output.exists() and not (output.is_file() or output.is_dir())


def dry_run_path(output: Path | None) -> Path | None:
    """links.dry-run.json for links.json, so that it never takes a real file's name."""
    if output is None or is_stream(output):
        return output
    stem = output.stem if output.suffix.lower() != ".gz" else Path(output.stem).stem
    return output.with_name(f"{stem}.dry-run{output.name.removeprefix(stem)}")
