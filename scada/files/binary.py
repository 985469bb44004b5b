"""Reads Excel workbooks and NI TDMS files."""

import io
import zipfile
from collections.abc import Iterable

import numpy as np
import polars as pl

from scada.errors import UserError, suggest
from scada.files.sheet import Sheet, describe_format, find_layout, plain_name

MOST_UNPACKED_BYTES = 2 * 10**9


def read_workbook(data: bytes, wanted: Iterable[str], sheet_name: str | None) -> Sheet:
    """The named sheet, or else the one with the wanted columns."""
    import fastexcel

    wanted, found, failure = list(wanted), {}, None
    try:
        if (
            data.startswith(b"PK")
            and sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MOST_UNPACKED_BYTES
        ):
            raise UserError("the workbook unpacks to more than 2 GB; save it as CSV in parts")
        book = fastexcel.read_excel(data)
        if sheet_name is not None and sheet_name not in book.sheet_names:
            raise UserError(f"there is no sheet {sheet_name!r}; {suggest(sheet_name, book.sheet_names)}")
        for name in [sheet_name] if sheet_name else book.sheet_names:
            text = book.load_sheet(name, header_row=None, dtypes="string").to_polars()
            numbers = book.load_sheet(name, header_row=None, dtypes="float").to_polars()
            try:
                found[name] = _worksheet(text, numbers, wanted)
            except UserError as error:
                failure = error
    except UserError:
        raise
    except Exception as error:
        raise UserError(f"this is not a workbook that can be read ({str(error).partition(chr(10))[0]})") from None
    names = {plain_name(name) for name in wanted}
    fitting = [name for name, sheet in found.items() if names <= set(map(plain_name, sheet.headers))] or list(found)
    if len(fitting) > 1:
        raise UserError(f'the sheets {", ".join(fitting)} all hold data; choose one with sheet = "{fitting[0]}"')
    if not fitting:
        raise failure or UserError("the workbook is empty")
    return found[fitting[0]]


def _worksheet(text: pl.DataFrame, numbers: pl.DataFrame, wanted: list[str]) -> Sheet:
    columns = []
    for index, (shown, exact) in enumerate(zip(text, numbers, strict=True)):
        # The text of a number is rounded, and a time of day comes on Excel's day zero.
        is_number = shown.cast(pl.Float64, strict=False).is_not_null() & exact.is_not_null()
        merged = exact.cast(pl.String).str.strip_suffix(".0").zip_with(is_number, shown)
        columns.append(merged.str.replace(r"^1899-12-3[01] ", "").fill_null("").alias(str(index)))
    cells = pl.DataFrame(columns)
    sample = [row for row in cells.tail(60).rows() if any(row)]
    layout = find_layout(cells.head(5000).rows(), sample, wanted)
    body = cells[layout.first_row :, : len(layout.headers)]
    filled = body.select(pl.any_horizontal(pl.all() != "")).to_series()
    lines = (np.flatnonzero(filled.to_numpy()) + layout.first_row + 1).tolist()
    sheet = Sheet(layout.headers, layout.units, body.filter(filled), "Excel workbook", lines)
    describe_format(sheet, layout.preamble)
    return sheet


def read_tdms(data: bytes, wanted: Iterable[str], group_name: str | None) -> Sheet:
    """One group's channels, scaled, and timed by their waveform properties if they have them."""
    from nptdms import TdmsFile

    try:
        file = TdmsFile.read(io.BytesIO(data))
        groups = {group.name: [each for each in group.channels() if len(each)] for group in file.groups()}
        groups = {name: channels for name, channels in groups.items() if channels and group_name in (None, name)}
        names = {plain_name(name) for name in wanted}
        fitting = [name for name, own in groups.items() if names <= {plain_name(each.name) for each in own}] or list(
            groups
        )
        if len(fitting) != 1:
            every = ", ".join(group.name for group in file.groups()) or "none"
            raise UserError(f'choose one group that holds data with sheet = "NAME"; the groups are: {every}')
        channels = groups[fitting[0]]
        used = [each for each in channels if plain_name(each.name) in names] or channels
        timings = {
            tuple(each.properties.get(f"wf_{key}") for key in ("increment", "start_time", "start_offset"))
            for each in used
        }
        if len(timings) > 1:
            raise UserError("these channels differ in rate or start; import each set as a device of its own")
        rows = min(len(each) for each in used)
        cells = pl.DataFrame(
            {
                str(index): pl.Series(each[:rows]).extend_constant(None, max(rows - len(each), 0))
                for index, each in enumerate(channels)
            }
        )
        units = [str(each.properties.get("unit_string", "")) for each in channels]
        sheet = Sheet([each.name for each in channels], units, cells, "NI TDMS", utc_offset_s=0)
        if extra := max(len(each) for each in used) - rows:
            sheet.skipped["that only some channels have"] += extra
        if file.file_status.incomplete_final_segment:
            sheet.notes.append("The file was cut off; what is whole has been read.")
        _add_times(sheet, *timings.pop())
    except UserError:
        raise
    except Exception as error:
        raise UserError(f"this is not a TDMS file that can be read ({type(error).__name__}: {error})") from None
    return sheet


def _add_times(sheet: Sheet, increment: float | None, start: np.datetime64 | None, offset: float | None) -> None:
    if not increment or increment < 0 or any(dtype == pl.Datetime for dtype in sheet.cells.dtypes):
        return
    sheet.rate_hz = 1 / increment
    # LabVIEW writes its own year zero, 1904, when the start is not known.
    if start is not None and start > np.datetime64("1971-01-01"):
        steps = np.round((np.arange(len(sheet.cells)) * increment + (offset or 0)) * 1e9).astype("timedelta64[ns]")
        sheet.cells = sheet.cells.with_columns(pl.Series("time", start.astype("datetime64[ns]") + steps))
        sheet.headers.append("")
        sheet.units.append("")
