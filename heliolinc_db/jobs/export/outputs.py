"""Where a submission goes."""

from pathlib import Path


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
