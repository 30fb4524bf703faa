"""Presets: the settings of a run, read from TOML. docs/reference/presets.md describes every key."""

import dataclasses
import math
import tomllib
import typing
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from heliolinc_db.errors import UserError
from heliolinc_db.linking.passes import Domain, Lone, Search, Within

FOLDER = Path(__file__).with_name("presets")
MOST_BYTES = 1 << 20
MOST_EXTENDS = 8
MOST_HYPOTHESES = 100_000
Gravity = Literal["none", "quadratic", "series", "kepler", "nbody"]


@dataclass(frozen=True)
class Paper:
    """The search of Holman et al. 2018."""

    gamma: tuple[Annotated[float, Within(5e-4, 0.95)], ...] = (0.4,)
    gamma_dot: tuple[Annotated[float, Within(-0.05, 0.05)], ...] = (-4e-3, -2e-3, 0.0, 2e-3, 4e-3)
    dt_days: Annotated[float, Within(0.01, 1000)] = 5.0
    radius: Annotated[float, Within(1e-7, 0.1)] = 2e-3
    nside: Literal[2, 4, 8, 16, 32, 64] = 8
    gravity: Gravity = "quadratic"
    max_refit_rms_arcsec: Annotated[float, Within(0.01, 1e5)] = 5.0


@dataclass(frozen=True)
class Preset:
    name: str
    search: tuple[Search, ...] = ()
    paper: Paper | None = None
    gather: bool = True
    max_chance: Annotated[float, Within(0, 1)] = 0.1
    max_reduced_chi2: Annotated[float, Within(0.1, 100)] = 8.0
    skip_main_belt_rates: bool = False
    store_grid: bool = False
    lone: tuple[Lone, ...] = ()
    lone_budget: Annotated[int, Within(0, 100_000)] = 2000
    apparition_budget: Annotated[int, Within(0, 1_000_000)] = 0
    domain: Domain | None = None  # Its passes are among those above.

    def parameters(self) -> dict[str, Any]:
        """Plain data from which `preset_from_parameters` makes the same preset."""
        return {key: value for key, value in dataclasses.asdict(self).items() if value is not None}


def preset_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def load_preset(name: str | Path, **overrides: Any) -> Preset:
    """One of ours by name, or the user's by path. `overrides` replace its top-level keys."""
    from heliolinc_db.linking.domain import with_derived_passes  # It loads numba.

    table, derived = _read(str(name), Path(), MOST_EXTENDS)
    table |= overrides
    if "domain" in table:
        domain = _convert(table["domain"], Domain, f"{name}: domain")
        if domain.distance_au[0] >= domain.distance_au[1]:
            raise UserError(f"{name}: domain: distance_au must be [smaller, larger]")
        for key in derived - overrides.keys():
            kind = tuple[Search, ...] if key == "search" else tuple[Lone, ...]
            own = _convert(table.get(key, []), kind, f"{name}: {key}")
            table[key] = list(map(dataclasses.asdict, with_derived_passes(domain, key, own)))
    if populations := table.pop("populations", None):
        wanted = set(_convert(populations, tuple[str, ...], f"{name}: populations"))
        searches = _convert(table.get("search", []), tuple[Search, ...], f"{name}: search")
        known = {population for search in searches for population in search.populations}
        if unknown := wanted - known:
            raise UserError(f"{name}: no search is for {min(unknown)!r}; there are {sorted(known)}")
        lone = _convert(table.get("lone", []), tuple[Lone, ...], f"{name}: lone")
        for key, passes in (("search", searches), ("lone", lone)):
            table[key] = [
                dataclasses.asdict(one) | {"populations": kept}
                for one in passes
                if (kept := sorted(wanted.intersection(one.populations)))
            ]
    return preset_from_parameters({"name": Path(name).stem} | table, str(name))


def preset_from_parameters(table: dict[str, Any], source: str = "preset") -> Preset:
    preset: Preset = _convert(table, Preset, source)
    if not (preset.search or preset.paper or preset.lone):
        raise UserError(
            f'{source}: nothing to do: add a [domain], [[search]], [paper] or extends = "default"'
        )
    if (
        preset.paper
        and not 0 < len(preset.paper.gamma) * len(preset.paper.gamma_dot) <= MOST_HYPOTHESES
    ):
        raise UserError(
            f"{source}: paper: gamma and gamma_dot must give 1 to {MOST_HYPOTHESES:,} hypotheses"
        )
    if any(lone.distance_au[0] >= lone.distance_au[1] for lone in preset.lone):
        raise UserError(f"{source}: lone: distance_au must be [smaller, larger]")
    for search in preset.search:
        for key in ("distance_au", "rate_deg_per_day"):
            if getattr(search, key)[0] >= getattr(search, key)[1]:
                raise UserError(f"{source}: search: {key} must be [smaller, larger]")
        widest = search.radial_speed_km_s / 866 / search.distance_au[0]
        steps = min(widest, 2 * search.max_gamma_dot_per_day) / search.gamma_dot_step_per_day
        if steps * search.distance_cells > MOST_HYPOTHESES:
            raise UserError(
                f"{source}: a search has over {MOST_HYPOTHESES:,} hypotheses: use fewer"
            )
    return preset


def _read(
    name: str, beside: Path, depth: int, wanted_by: str = ""
) -> tuple[dict[str, Any], set[str]]:
    """The settings, and the kinds of pass that the domain adds to.

    A file that lists passes of a kind, and gives no domain itself, has those passes alone.
    """
    path = FOLDER / f"{name}.toml" if name in preset_names() else beside / name
    if not path.is_file():
        raise UserError(
            f"{wanted_by}no preset {name!r}: give a TOML file or one of {', '.join(preset_names())}"
        )
    table = read_toml(path)
    derived = {"search", "lone"} if "domain" in table else set()
    if (base := table.pop("extends", None)) is None:
        return table, derived
    if not depth:
        raise UserError(f"{path}: `extends` goes round in a circle, or over {MOST_EXTENDS} deep")
    inherited, was_derived = _read(str(base), path.parent, depth - 1, f"{path}: extends: ")
    for key in ("paper", "domain"):
        if isinstance(table.get(key), dict) and isinstance(inherited.get(key), dict):
            table[key] = inherited[key] | table[key]
    return inherited | table, derived | (was_derived - table.keys())


def read_toml(path: Path) -> dict[str, Any]:
    """Read a settings file, with or without a byte-order mark."""
    with path.open("rb") as file:
        data = file.read(MOST_BYTES + 1)
    if len(data) > MOST_BYTES:
        raise UserError(f"{path}: a settings file may have at most {MOST_BYTES:,} bytes")
    try:
        wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
        return tomllib.loads(data.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UserError(f"{path}, line {line}: not UTF-8 text: save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise UserError(f"{path}: not valid TOML: {error}") from None
    except RecursionError:
        raise UserError(f"{path}: values are nested far too deeply") from None


def _convert(value: Any, kind: Any, where: str) -> Any:
    """Check a TOML value against a type annotation, and build that type."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is Annotated:
        number, limits = _convert(value, arguments[0], where), arguments[1]
        if not limits.low <= number <= limits.high:
            raise UserError(
                f"{where} is {value}, and must be from {limits.low:g} to {limits.high:g}"
            )
        return number
    if origin is Literal:
        if value not in arguments:
            raise UserError(f"{where} is {value!r}, and must be one of {list(arguments)}")
        return value
    if origin is tuple:
        if not isinstance(value, list | tuple) or (Ellipsis not in arguments and len(value) != 2):
            raise UserError(
                f"{where} must be a list" + ("" if Ellipsis in arguments else " of two")
            )
        return tuple(_convert(item, arguments[0], where) for item in value)
    if type(None) in arguments:
        return _convert(value, arguments[0], where)
    if dataclasses.is_dataclass(kind):
        return _convert_table(value, kind, where)
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if kind is float and is_number and math.isfinite(value):
        return float(value)
    if kind is float or type(value) is not kind:
        expected = {float: "a number", int: "a whole number", bool: "true or false", str: "text"}
        raise UserError(f"{where} is {value!r}, and must be {expected[kind]}")
    return value


def _convert_table(table: Any, kind: Any, where: str) -> Any:
    if not isinstance(table, dict):
        raise UserError(f"{where} must be a table of settings")
    fields = {field.name: field for field in dataclasses.fields(kind)}
    for key in table.keys() - fields.keys():
        raise UserError(f"{where}: unknown key {key!r}; the keys are {', '.join(fields)}")
    for key, field in fields.items():
        if key not in table and field.default is dataclasses.MISSING:
            raise UserError(f"{where}: {key} is missing")
    return kind(**{k: _convert(v, fields[k].type, f"{where}: {k}") for k, v in table.items()})
