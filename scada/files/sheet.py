"""A file's table as text cells, found among its title rows, whatever kind of file it came from."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import polars as pl

from scada.errors import UserError, suggest
from scada.site.units import kind_of_unit

Row = Sequence[str]

MISSING_MARKERS = (
    *("", "nan", "na", "n/a", "n.a.", "null", "none", "nil", "missing", "nodata", "err", "error", "inf", "-inf"),
    *("-", "--", "---", "–", "—", "?", "*", ".", "#n/a", "#value!", "#div/0!", "#num!", "#ref!"),
)
_NUMBER = re.compile(r"[-+−]?(?:\d[\d.,' \xa0\u202f]*|[.,]\d+)(?:[eE][-+]?\d+)?|nan|true|false", re.IGNORECASE)
_DATE = re.compile(
    r"(?:[a-z]{3,9},? )?(?:\d{1,4}(?:st|nd|rd|th)?[-/. 年] ?(?:\d{1,2}|[a-z]{3,9})[-/., 月] ?\d{1,4}"
    r"|[a-z]{3,9}\.?[-/ ]\d{1,2}(?:st|nd|rd|th)?,?[-/ ]\d{2,4}|\d{8}[t _]\d{2}:?\d{2})",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]\.?m\.?)?\s*(?:z|[+-][\d:]+)?", re.IGNORECASE)
_WORD = re.compile(r"[\s_,\[(]*([^\s_,\[\]()]+)[\])]?")
_BRACKETED = re.compile(r"\s*[\[(]([^\])]*)[\])]\s*$")


def cell_kind(cell: str) -> str:
    """One of "date", "clock", "number", "text" and "empty"."""
    cell = cell.strip().lstrip("'")
    if cell.lower() in MISSING_MARKERS and not _NUMBER.fullmatch(cell):
        return "empty"
    if _DATE.match(cell) and not re.fullmatch(r"\d{1,3}([. ]\d{3})+([.,]\d+)?|\d{1,3} \d{3}[.,]\d+", cell):
        return "date"
    return "clock" if _CLOCK.fullmatch(cell) else "number" if _NUMBER.fullmatch(cell) else "text"


def plain_name(name: str) -> str:
    return re.sub(r"[\s_\u200b]+", "", name).casefold()


def split_unit(header: str) -> tuple[str, str]:
    """A header such as Speed [m/s], Speed (mph) Avg or power_kW, as its name and its unit."""
    for word in list(_WORD.finditer(header))[:0:-1]:
        # One letter is a unit only where the rest says so: Speed W is on the west boom.
        if (kind := kind_of_unit(word[1])) and (len(word[1]) > 1 or kind[:4] in header.lower()):
            return header[: word.start()] + header[word.end() :], word[1]
    match = _BRACKETED.search(header)
    return (header[: match.start()], match[1].strip()) if match else (header, "")


@dataclass
class Sheet:
    """`cells` has a column for each header, of text or (from a binary file) of numbers or times."""

    headers: list[str]
    units: list[str]
    cells: pl.DataFrame
    format: str = "delimited text"
    # The line or row in the file that each row of cells came from.
    lines: Sequence[int] = ()
    # What the format says of its own stamps.
    stamp: Literal["start", "middle", "end"] = "start"
    utc_offset_s: int | None = None
    rate_hz: float | None = None
    delimiter: str | None = None
    sentinels: tuple[float, ...] = ()
    # Rows that were left out, by reason; and anything else that the user should know.
    skipped: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)

    def find(self, key: str | int) -> int:
        """A column by position from 1, or by its header, whatever its case, spaces and bracketed unit."""
        if isinstance(key, int):
            if key > len(self.headers):
                raise UserError(f"there is no column {key}; the file has {len(self.headers)}")
            return key - 1
        for simplify in (str, plain_name, lambda name: plain_name(split_unit(name)[0])):
            found = [index for index, header in enumerate(self.headers) if header and simplify(header) == simplify(key)]
            if len(found) == 1:
                return found[0]
            if found:
                raise UserError(
                    f"{len(found)} columns are headed {key!r}; choose by position, as column = {found[0] + 1}"
                )
        if not any(self.headers):
            raise UserError(f"the file has no header row, so {key!r} cannot be found; write column = 1, 2...")
        raise UserError(f"there is no column {key!r}; {suggest(key, filter(None, self.headers))}")

    def label(self, column: int) -> str:
        return repr(self.headers[column]) if self.headers[column] else str(column + 1)

    def line_of(self, row: int) -> int:
        return self.lines[row] if len(self.lines) else row + 1

    def kind_of(self, column: int) -> str:
        """The commonest kind of cell in a column."""
        cells = self.cells.to_series(column)
        if cells.dtype != pl.String:
            return "date" if cells.dtype == pl.Datetime else "number"
        cells = cells.gather_every(len(cells) // 5000 | 1)
        filled = cells.filter(~cells.str.to_lowercase().is_in(MISSING_MARKERS))
        kinds = Counter(cell_kind(cell) for cell in filled.gather_every(len(filled) // 60 + 1))
        kinds.pop("empty", None)
        return kinds.most_common(1)[0][0] if kinds else "empty"


@dataclass(frozen=True)
class Layout:
    """Where a table starts, and what stands above it."""

    first_row: int
    headers: list[str]
    units: list[str]
    preamble: str


def find_layout(head: Sequence[Row], sample: Sequence[Row], wanted: Iterable[str] = ()) -> Layout:
    """`head` is the file's first rows, and `sample` is rows from further in, which show what data looks like."""
    width = Counter(map(len, sample)).most_common(1)[0][0] if sample else 0
    typical = {}
    for column in range(width):
        kinds = Counter(cell_kind(row[column]) for row in sample if len(row) > column)
        kind = max(("date", "clock", "number"), key=lambda each: kinds[each])
        if kinds[kind] >= max(kinds["text"] / 2, 1):
            typical[column] = kind
    first_row = next((index for index, row in enumerate(head) if _is_data(row, typical)), None)
    if first_row is None:
        raise UserError("no rows of numbers were found; is this a logger's text, xlsx or TDMS file?")
    above = [[cell.strip() for cell in row] for row in head[:first_row] if any(cell.strip() for cell in row)]
    at = _header_index(above, width, {plain_name(name) for name in wanted})
    headers = [] if at is None else [above[at][0].lstrip("#% "), *above[at][1:]]
    units = [] if at is None or at + 1 == len(above) else [cell.strip("[]() ") for cell in above[at + 1]]
    width = max(
        len(_trimmed(headers)),
        max((len(_trimmed(row)) for row in sample if len(row) == width), default=0) if not headers else 0,
    )
    headers, units = ([*row, *[""] * width][:width] for row in (headers, units))
    units = [unit or split_unit(header)[1] for header, unit in zip(headers, units, strict=True)]
    return Layout(first_row, headers, units, "\n".join(" ".join(_trimmed(row)) for row in above[:at]))


def _trimmed(row: Row) -> list[str]:
    cells = list(row)
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _is_data(row: Row, typical: dict[int, str]) -> bool:
    kinds = {column: cell_kind(row[column]) for column in typical if column < len(row)}
    if 2 * len(kinds) <= len(typical):
        return False
    dates = [column for column, kind in typical.items() if kind == "date"]
    fitting = sum(kind == typical[column] for column, kind in kinds.items())
    if dates:
        # A title that is only a date is not a row.
        return kinds.get(dates[0]) == "date" and (len(typical) == 1 or sum(bool(cell.strip()) for cell in row) > 1)
    words = sum(kind == "text" and len(row[column].strip()) > 4 for column, kind in kinds.items())
    return fitting > 0 and 2 * fitting >= len(typical) and not words and kinds.get(min(typical)) != "text"


def _header_index(above: list[list[str]], width: int, wanted: set[str]) -> int | None:
    for index, row in enumerate(above[:-1]):
        if row[0].upper() == "TOA5":
            return index + 1

    def merit(index: int) -> tuple[int, int, int]:
        names = {plain_name(cell) for cell in above[index]} - {""}
        titles = {name for name in names if not kind_of_unit(name.strip("[]()")) and name[0] not in "[("}
        return len(names & wanted), len(titles), index

    wide = [index for index, row in enumerate(above) if 2 * sum(map(bool, row)) > width or merit(index)[0]]
    best = max(wide[-4:], key=merit, default=None)
    if best is None and above and len(_trimmed(above[-1])) > 1:
        return len(above) - 1
    return best


def describe_format(sheet: Sheet, preamble: str) -> None:
    """Take from the lines above the table what they say of the format and its stamps."""
    if re.search(r"(?im)^TOA5\b", preamble):
        sheet.format, sheet.stamp, sheet.sentinels = "Campbell TOA5", "end", (7999.0, -7999.0, -6999.0)
    elif re.search(r"NRG |SymphoniePRO", preamble):
        sheet.format, sheet.sentinels = f"NRG {'SymphoniePRO' if 'SymphoniePRO' in preamble else 'LOGR'}", (-1000.0,)
    elif "Windographer" in preamble:
        sheet.format = "Windographer"
    if said := re.search(r"(?i)time ?stamps indicate the (middle|end)", preamble):
        sheet.stamp = "end" if said[1].lower() == "end" else "middle"
    zone = re.search(
        r"(?im)^(?:time ?zone|utc offset)\s*[:=]\s*\(?(?:UTC|GMT)?\s*([-+]?)(\d{1,2})(?::(\d\d)|[.,](\d+))?\b", preamble
    )
    if zone:
        seconds = int(zone[2]) * 3600 + int(zone[3] or 0) * 60 + round(float(f"0.{zone[4] or 0}") * 3600)
        sheet.utc_offset_s = -seconds if zone[1] == "-" else seconds
