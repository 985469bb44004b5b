"""Reads delimited text: CSV and its kin, Campbell TOA5, NRG exports and Windographer text."""

import csv
import itertools
import re
from array import array
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import polars as pl

from scada.errors import UserError
from scada.files.sheet import Layout, Sheet, cell_kind, describe_format, find_layout

_HEAD_LINES, _SAMPLE_LINES, _ROWS_AT_ONCE = 5000, 60, 20_000
_SPACES = " "
_TOO_WIDE = "with more cells than the header"


def _rows(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == _SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _each_line(lines: Iterable[str], delimiter: str) -> list[list[str]]:
    """Line by line, so that a stray quote in a title spoils nothing."""
    return [next(_rows([line[:100_000]], delimiter), []) for line in lines]


def _find_delimiter(head: list[str], sample: list[str], decimal: str | None) -> str:
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', head[0], re.IGNORECASE):
        return declared[1]
    for delimiter in ("\t", ";", "|", ",", _SPACES):
        rows = _each_line(sample, delimiter)
        if 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            continue
        # With decimal commas, a comma divides cells only if the numbers are in quotes.
        if delimiter != "," or decimal != "," or any('"' in line for line in sample):
            return delimiter
    return "\t"  # one column


def read_delimited(
    text: str,
    wanted: Iterable[str] = (),
    decimal: str | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> Sheet:
    lines = text.replace("\0", "").split("\n")
    filled = (line for line in reversed(lines) if re.search(r"\d", line) and not line.lstrip().startswith("#"))
    sample = list(itertools.islice(filled, _SAMPLE_LINES))
    try:
        delimiter = _find_delimiter(lines, sample, decimal)
        rows = [row for row in _each_line(sample, delimiter) if any(cell_kind(cell) != "text" for cell in row if cell)]
        layout = find_layout(_each_line(lines[:_HEAD_LINES], delimiter), rows, wanted)
        layout = _with_date_header(layout, rows, delimiter)
        sheet = Sheet(layout.headers, layout.units, pl.DataFrame(), delimiter=delimiter)
        _check_last_line(sheet, lines, delimiter, layout.first_row)
        _fill(sheet, lines, layout.first_row, delimiter, progress)
    except csv.Error as error:
        raise UserError(
            f"the text cannot be split into cells ({error}); look for a quote that is never closed"
        ) from None
    describe_format(sheet, layout.preamble)
    return sheet


def _with_date_header(layout: Layout, rows: list[list[str]], delimiter: str) -> Layout:
    """Where spaces divide cells, one header stands over both the date and the time."""
    row = rows[len(rows) // 2]
    if (
        delimiter == _SPACES
        and len(row) == len(layout.headers) + 1
        and list(map(cell_kind, row[:2])) == ["date", "clock"]
    ):
        headers, units = ([each[0], "", *each[1:]] for each in (layout.headers, layout.units))
        return Layout(layout.first_row, headers, units, layout.preamble)
    return layout


def _decimals(cell: str) -> int:
    return len(match[0]) - 1 if (match := re.search(r"[.,]\d+$", cell)) else 0


def _check_last_line(sheet: Sheet, lines: list[str], delimiter: str, first_row: int) -> None:
    """A file that was copied while the logger wrote it can end anywhere, even within a number."""
    if not lines[-1].strip() or len(lines) < first_row + 2:
        return
    *before, last = [row for row in _each_line(lines[max(len(lines) - 12, first_row) :], delimiter) if row]
    if not before:
        return
    decimals, own = {_decimals(row[-1]) for row in before}, _decimals(last[-1])
    short = len(last) < min(map(len, before)) or lines[-1].count('"') % 2
    if (
        short
        or (len(before) >= 5 and len(decimals) == 1 and own < min(decimals))
        or re.search(r"\d[.,eE]$|^-$", last[-1])
    ):
        sheet.skipped["cut off at the end of the file"] += 1
        lines.pop()
    elif len(last[-1]) < min(len(row[-1]) for row in before):
        sheet.notes.append(f"The last line has no line end; check that its last value, {last[-1]!r}, is whole.")


def _fill(sheet: Sheet, lines: list[str], first_row: int, delimiter: str, progress: Callable[[float], None]) -> None:
    width, numbers, short = len(sheet.headers), array("q"), array("q")
    first_wide = 0

    def whole_rows() -> Iterator[list[str]]:
        nonlocal first_wide
        reader, previous = _rows(itertools.islice(lines, first_row, None), delimiter), 0
        for row in reader:
            line, spanned, previous = first_row + previous + 1, reader.line_num - previous, reader.line_num
            if spanned > 1 and any(cell.count(delimiter) >= max(width - 1, 1) for cell in row):
                raise UserError(f"line {line} opens a quote that swallows the rows after it; close or remove it")
            if not (row and row[0].strip()) and not "".join(row).strip():
                continue
            if len(row) > width:
                if "".join(row[width:]).strip():
                    sheet.skipped[_TOO_WIDE] += 1
                    first_wide = first_wide or line
                    continue
                del row[width:]
            elif len(row) < width:
                short.append(line)
                row += [""] * (width - len(row))
            numbers.append(line)
            yield row

    rows, parts, schema = whole_rows(), [], {str(index): pl.String for index in range(width)}
    while part := list(itertools.islice(rows, _ROWS_AT_ONCE)):
        parts.append(pl.DataFrame(dict(zip(schema, zip(*part, strict=True), strict=True)), schema))
        progress(numbers[-1] / len(lines))
    if sheet.skipped[_TOO_WIDE] > max(len(numbers) / 10, 1) or not parts:
        raise UserError(
            f"line {first_wide} and others have more cells than the header's {width}; if numbers have decimal commas, "
            'save the file with semicolons between cells, or for a single column set decimal = ","'
        )
    sheet.cells, sheet.lines = pl.concat(parts), numbers
    if short:
        sheet.notes.append(
            f"{len(short)} row(s), the first on line {min(short)}, end early; the rest counts as missing."
        )
