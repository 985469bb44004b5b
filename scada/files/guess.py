"""Guesses from a file's headers what its columns hold, and writes the guesses as a site file."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from drivers.frame import SECOND
from drivers.settings import Kind, format_duration
from scada.errors import UserError
from scada.files.numbers import NumberReader
from scada.files.sheet import Sheet, split_unit
from scada.files.stamps import TimeSettings, read_times, time_columns
from scada.site.channel import WAVEFORM_HZ, is_extreme
from scada.site.units import conversion, kind_of_unit

DEVICE = "logger"
_STATISTICS = {
    "std": r"std ?dev(?:iation)?|st ?dev|standard deviation|std|sd|sigma",
    "max": r"max(?:imum)?",
    "min": r"min(?:imum)?",
    "gust": r"gust",
    "column": r"avg|mean|average|samples",
}
_KINDS: tuple[tuple[str, Kind], ...] = (
    (r"turbulence|\bti\b|error|reactive|apparent", "other"),
    (r"\brpm\b|(rotor|turbine|generator|gen|shaft) speed", "rotor_speed"),
    (r"\bdir|\bwd\b|vane", "direction"),
    (r"spd|speed|\bws\b|anem|^wind$", "wind_speed"),
    (r"temp|^t\b|^ts$|^air t", "temperature"),
    (r"\brh\b|humid", "humidity"),
    (r"press|baro|^bp\b|^p \d", "pressure"),
    (r"density", "density"),
    (r"power(?! factor)", "power"),
)
_COMPONENTS = {"ux": "u", "uy": "v", "uz": "w", "u": "u", "v": "v", "w": "w"}
_UNIT_SUFFIX = re.compile(
    r"_(deg_?[cf]|[^_\s]*/[^_\s]*|deg(?:rees)?|ms|mph|kw|w|rpm|hpa|kpa|mbar|c|v|a|mm|%)$", re.IGNORECASE
)
_UNITS_BY_SIZE = {
    "pressure": {"Pa": (50_000, 110_000), "kPa": (50, 110), "inHg": (20, 33)},
    "temperature": {"K": (230, 330)},
}
_OWN = re.compile("turbine|gen|bearing|inverter")
_NOT_DATA = re.compile(r"^(record|logger ?id|index|unnamed.*|simulated)$|not ?used|gust ?dir")


@dataclass
class Guess:
    name: str
    kind: Kind | None
    unit: str
    height_m: float | None
    # The header or position of its column, and of its statistics'.
    keys: dict[str, str | int] = field(default_factory=dict)


def _words(header: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|(?<=[A-Za-z])(?=\d)|[_\-]", " ", header)
    return " ".join(spaced.lower().split())


def _guess_column(header: str, unit: str) -> tuple[str, Guess]:
    """Which statistic a column is, and of what."""
    header = split_unit(header)[0]
    if (suffix := _UNIT_SUFFIX.search(header)) and header[: suffix.start()].lower() not in ("u", "v", "w", "wind_u"):
        header, unit = header[: suffix.start()], unit or {"ms": "m/s", "kw": "kW"}.get(suffix[1].lower(), suffix[1])
    words, key = _words(header), "column"
    for statistic, pattern in _STATISTICS.items():
        if (rest := " ".join(re.sub(rf"\b(?:{pattern})\b", "", words).split())) not in (words, ""):
            words, key = rest, statistic
            break
    kind = next((kind for pattern, kind in _KINDS if re.search(pattern, words)), None)
    by_unit = kind_of_unit(unit) or ("humidity" if unit == "%" and kind == "humidity" else None)
    if words in _COMPONENTS and by_unit in (None, "wind_speed"):
        words, kind = _COMPONENTS[words], "wind_component"
    elif by_unit and "diag" not in words:
        kind = by_unit
    try:
        conversion(kind or "other", unit)
    except ValueError:
        kind = None
    height = re.search(r"(\d+(?:\.\d+)?) ?m\b(?!/)", words)
    name = re.sub(r"[^a-z0-9]+", "_", re.sub(r"(?<=[a-z]) (?=\d)|\.0+(?= ?m\b)", "", words)).strip("_")[:56]
    name = name if name[:1].isalpha() else f"column_{name}".rstrip("_")
    return key, Guess(
        name, "other" if by_unit and kind is None else kind, unit, (float(height[1]) or None) if height else None
    )


def _unit_by_size(sheet: Sheet, column: int, kind: Kind | None) -> str:
    """Air's pressure and temperature lie in ranges that tell some of their units apart."""
    if not (ranges := _UNITS_BY_SIZE.get(kind or "")) or np.isnan(values := NumberReader(sheet).read(column)).all():
        return ""
    return next((unit for unit, (low, high) in ranges.items() if low < np.nanmedian(values) < high), "")


def guess_channels(sheet: Sheet, ignored: list[int], *, records: bool) -> list[Guess]:
    found = []
    for column, header in enumerate(sheet.headers):
        if column not in ignored and sheet.kind_of(column) == "number" and not _NOT_DATA.search(_words(header)):
            key, guess = _guess_column(header or str(column + 1), sheet.units[column])
            guess.unit = guess.unit or _unit_by_size(sheet, column, guess.kind)
            guess.keys[key] = header if header and sheet.headers.count(header) == 1 else column + 1
            found.append((key, guess))
    means = {guess.name: guess for key, guess in reversed(found) if key == "column"}
    guesses: dict[str, Guess] = {}
    for key, guess in found:
        if key != "column" and records and guess.name in means:
            if means[guess.name].kind != "direction" or key == "std":
                means[guess.name].keys |= guess.keys
            continue
        if key != "column":
            guess.name, guess.keys, guess.height_m = f"{guess.name}_{key}", {"column": guess.keys[key]}, None
            guess.kind = "other" if key == "std" else guess.kind
        while guess.name in guesses:
            guess.name += "_2"
        guesses[guess.name] = guess
    if not guesses:
        raise UserError("it has no column of numbers")
    return list(guesses.values())


def _inline(table: dict[str, Any]) -> str:
    return "{ " + ", ".join(f"{key} = {_toml(value)}" for key, value in table.items() if value) + " }"


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "")


def _timing(sheet: Sheet, columns: list[int]) -> tuple[list[str], bool]:
    """The device's keys about time, and whether its rows are records."""
    if not columns:
        return [f"rate_hz = {sheet.rate_hz or 1:g}  # GUESS: the file has no stamps, so import it with --start"], False
    lines = []
    try:
        times, valid = read_times(sheet, columns, TimeSettings(ZoneInfo("UTC")))
    except UserError as error:
        # The spacing is the same in any order of day and month, and from any start.
        times, valid = read_times(sheet, columns, TimeSettings(ZoneInfo("UTC"), date_order="dmy", start_ns=0))
        lines.append(f"# TO DO: {' '.join(str(error).split())}")
    steps = np.diff(np.unique(times[valid])).astype(np.float64) / SECOND
    step = float(np.median(steps)) if len(steps) else 600.0
    if step < 60:
        rate = [f"rate_hz = {1 / step:.5g}"] if 1 / step > WAVEFORM_HZ else []
        return [*lines, f"# Rows are {step:g} s apart, and are read as samples.", *rate], False
    regular = not step % 1 and not 86_400 % step and (steps == step).sum() > 0.4 * len(steps)
    lines.append(
        f'period = "{format_duration(step if regular else 600)}"  # GUESS: each row is an average over this time'
    )
    if sheet.stamp != "middle":
        lines.append(f'stamp = "{sheet.stamp}"  # which end of its period a row is stamped with')
    return lines, True


def site_text(sheet: Sheet, source: Path, name: str, sheet_name: str | None = None) -> str:
    columns = time_columns(sheet)
    timing, records = _timing(sheet, columns)
    guesses = guess_channels(sheet, columns, records=records)
    lines = [
        f"# Guessed from {_toml(source.name)} ({sheet.format}). Check every kind, unit and height first:",
        "# where the file names no unit, m/s, W, degC, hPa and rpm are assumed. docs/site-file.md has every key.",
        "",
        "[site]",
        f"name = {_toml(name)}",
        'timezone = "UTC"  # GUESS: stamps with no zone of their own are read in this one',
        f"data_dir = {_toml(f'{name}-data')}",
        "",
        f"[devices.{DEVICE}]",
        'driver = "file"',
        *([f"sheet = {_toml(sheet_name)}"] if sheet_name else []),
        *timing,
    ]
    for each in guesses:
        keys: dict[str, Any] = {"column": each.keys["column"]} | each.keys
        keys |= {"kind": each.kind, "unit": each.unit, "height_m": each.height_m}
        lines.append(f"channels.{each.name} = {_inline(keys)}")
    texts = [sheet.label(at) for at in range(len(sheet.headers)) if at not in columns and sheet.kind_of(at) == "text"]
    lines += [f"# Left out, because they hold text: {_toml(', '.join(texts))}"] if texts else []
    return "\n".join([*lines, *_profile(guesses), *_turbine(sheet, guesses), ""])


def _profile(guesses: list[Guess]) -> list[str]:
    """The anemometers whose names differ only in their height, such as those on one side of a mast."""
    families: dict[str, dict[float, str]] = {}
    for each in guesses:
        if each.kind == "wind_speed" and each.height_m:
            families.setdefault(re.sub(r"[\d_]", "", each.name), {}).setdefault(each.height_m, each.name)
    best = max(families.values(), key=len, default={})
    return (
        ["", "[profiles.mast]", f"speeds = {_toml([f'{DEVICE}.{name}' for name in best.values()])}"]
        if len(best) > 1
        else []
    )


def _turbine(sheet: Sheet, guesses: list[Guess]) -> list[str]:
    # A turbine's own anemometer and meter go first, but its own temperature is not the air's.
    ranked = sorted(
        guesses, key=lambda each: (is_extreme(each.name), bool(_OWN.search(each.name)) == (each.kind == "temperature"))
    )
    first = {each.kind: each for each in reversed(ranked)}
    if "power" not in first or "wind_speed" not in first:
        return []
    power = first["power"]
    largest = np.fmax.reduce(NumberReader(sheet).read(sheet.find(power.keys["column"])), initial=1.0)
    largest *= conversion("power", power.unit)[1]
    kinds: tuple[Kind, ...] = ("wind_speed", "power", "rotor_speed", "density")
    if "density" not in first and {"temperature", "pressure"} <= first.keys():
        kinds += ("temperature", "pressure", "humidity")
    return [
        "",
        "[turbines.turbine]",
        *([] if power.unit else [f"# The file gives no unit for {power.name}. If it is kW, add that unit above."]),
        *(f'{kind} = "{DEVICE}.{first[kind].name}"' for kind in kinds if kind in first),
        f"rated_power_w = {float(f'{largest:.2g}')}  # GUESS: the largest in the file",
        "# swept_area_m2 = 4.62  # Cp needs it; if you add it after importing, run `scada recompute`",
    ]
