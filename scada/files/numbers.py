"""Turns a sheet's columns into numbers, whichever way they are written, and counts what is missing."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import polars as pl

from drivers.frame import Floats
from scada.errors import UserError
from scada.files.sheet import MISSING_MARKERS, Sheet

# Each is taken as "missing" only where it stands clear of the column's other values.
_SENTINELS: tuple[float, ...] = (
    -99.0,
    -99.9,
    -99.99,
    -999.0,
    -999.9,
    -999.99,
    -9999.0,
    -9999.9,
    -9999.99,
    -99999.0,
    -999999.0,
    -32768.0,
)
_SENTINELS += (999.0, 999.9, 999.99, 9999.0, 9999.9, 9999.99, 99999.0, 999999.0)
# "1,234" and "1.234" are a thousand in one country and one in the next.
_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
_DECIMAL_COMMA = r"^[-+]?(\d*|\d{1,3}(\.\d{3})+),\d+(e[-+]?\d+)?$|^[-+]?\d{1,3}(\.\d{3}){2,}$"
_DECIMAL_POINT = r"^[-+]?(\d*|\d{1,3}(,\d{3})+)\.\d+(e[-+]?\d+)?$|^[-+]?\d{1,3}(,\d{3}){2,}$"


def _tidy(cells: pl.Series) -> pl.Series:
    cells = (
        cells.str.normalize("NFKC")
        .str.to_lowercase()
        .str.replace_all("[\\s'’\u200b]", "")
        .str.replace("−", "-", literal=True)
    )
    return cells.str.strip_suffix("%").replace({"true": "1", "false": "0"})


def _evidence(cells: pl.Series) -> set[str]:
    certain = cells.filter(~cells.str.contains(_EITHER))
    return {
        mark for mark, pattern in ((",", _DECIMAL_COMMA), (".", _DECIMAL_POINT)) if certain.str.contains(pattern).any()
    }


class NumberReader:
    def __init__(self, sheet: Sheet, decimal: str | None = None, missing: Sequence[float | str] = ()) -> None:
        # Cells that gave no number, by reason.
        self.missing: Counter[str] = Counter()
        self._sheet = sheet
        self._decimal = decimal
        self._markers = [
            *MISSING_MARKERS,
            *("".join(each.lower().split()) for each in missing if isinstance(each, str)),
        ]
        self._certain_sentinels = [each for each in missing if not isinstance(each, str)]
        text = [cells.gather_every(len(cells) // 2000 + 1) for cells in sheet.cells if cells.dtype == pl.String]
        self._marks = _evidence(_tidy(pl.concat(text))) if text else set()

    def read(self, column: int) -> Floats:
        cells = self._sheet.cells.to_series(column)
        numbers = cells.cast(pl.Float64, strict=False)
        if cells.dtype == pl.String:
            plain = not numbers.null_count() and "," not in self._marks and self._decimal != ","
            numbers = (
                numbers
                if plain and len(self._markers) == len(MISSING_MARKERS)
                else self._from_text(column, _tidy(cells))
            )
            self._doubt_thousands(column, cells)
        values = numbers.to_numpy(writable=True)
        values[~np.isfinite(values)] = np.nan
        self.missing["empty, or not a number"] += int(np.isnan(values).sum())
        self._drop_sentinels(column, values)
        return values

    def _doubt_thousands(self, column: int, cells: pl.Series) -> None:
        """Whole hundreds beside the likes of 1.143, and no other decimal, suggest a thousands mark."""
        sample = cells.gather_every(len(cells) // 2000 + 1)
        grouped, hundreds = sample.str.contains(r"^[1-9]\.\d{3}$"), sample.str.contains(r"^\d{3}$")
        if not self._decimal and "," not in self._marks and grouped.any() and hundreds.any() and not _evidence(sample):
            self._sheet.notes.append(
                f"{sample.filter(grouped)[0]!r} in {self._sheet.label(column)} was read with a decimal point; "
                'if that is a thousands mark, set decimal = "," and import with --replace.'
            )

    def _from_text(self, column: int, cells: pl.Series) -> pl.Series:
        either = cells.str.contains(_EITHER)
        comma = cells.str.contains(_DECIMAL_COMMA) & ~either
        if either.any() and self._decimal_mark(column, cells, either) == ",":
            comma |= either
        grouped = comma | either | cells.str.contains(_DECIMAL_POINT)
        as_comma = cells.str.replace_all(".", "", literal=True).str.replace(",", ".", literal=True)
        text = as_comma.zip_with(comma, cells.str.replace_all(",", "", literal=True).zip_with(grouped, cells))
        marked = cells.is_in(self._markers)
        numbers = text.cast(pl.Float64, strict=False).set(marked, None)
        if (unread := numbers.is_null() & ~marked).any():
            row = int(unread.arg_true()[0])
            example = f"{self._sheet.cells[row, column]!r} on line {self._sheet.line_of(row)}"
            if unread.sum() > (~marked).sum() / 2:
                raise UserError(
                    f"column {self._sheet.label(column)} holds text, such as {example}; "
                    'name another column, or list that text under missing = ["..."]'
                )
            self._sheet.notes.append(
                f"{unread.sum()} cell(s) of {self._sheet.label(column)} are not numbers, such as {example}."
            )
        return numbers

    def _decimal_mark(self, column: int, cells: pl.Series, either: pl.Series) -> str:
        if self._decimal:
            return self._decimal
        for marks in (_evidence(cells), self._marks):
            if len(marks) == 1:
                return next(iter(marks))
        commas = cells.filter(either).str.contains(",", literal=True)
        if not commas.any() and not self._marks:
            return "."
        if commas.all() and self._sheet.delimiter == ";" and not self._marks:
            return ","
        row = int(either.arg_true()[0])
        raise UserError(
            f"{cells[row]!r} on line {self._sheet.line_of(row)} may have a decimal mark or a thousands mark; "
            'settle it with decimal = "," or decimal = "."'
        )

    def _drop_sentinels(self, column: int, values: Floats) -> None:
        suspects = np.isin(values, [*_SENTINELS, *self._sheet.sentinels, *self._certain_sentinels])
        others = values[~suspects & ~np.isnan(values)]
        for value in np.unique(values[suspects]).tolist():
            if len(others):
                clear = not others.min() - 0.05 * abs(value) <= value <= others.max() + 0.05 * abs(value)
            else:
                clear = not 0 < value < 1000  # a barometer can stay at 999
            if clear or value in self._certain_sentinels or value in self._sheet.sentinels:
                self.missing[f"marked {value:g}"] += int((values == value).sum())
                values[values == value] = np.nan
            elif (values == value).sum() > 2 + np.isclose(others, value, rtol=0.002).sum():
                self._sheet.notes.append(
                    f"{(values == value).sum()} values of {self._sheet.label(column)} are {value:g} and were kept; "
                    f"if that marks a missing value, set missing = [{value:g}]."
                )
