"""`scada import`: reads every file first, then stores all of them in one transaction. Protection never sees it."""

import codecs
import hashlib
import pkgutil
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import sqlalchemy as sa

from drivers.contract import DeviceError, DriverContext
from drivers.file.settings import FileSettings
from drivers.frame import SECOND, Frame, Quality
from drivers.registry import find_kit
from scada.acquisition.batch import Batch
from scada.acquisition.chain import Chain
from scada.acquisition.features import FeatureExtractor
from scada.errors import UserError
from scada.events import Event
from scada.files import convert
from scada.files.reader import read_bytes, read_rows, read_sheet
from scada.site.channel import WAVEFORM_HZ
from scada.site.model import Site
from scada.station.database import Station
from scada.statistics.records import Records, RecordSet
from scada.store import blocks
from scada.store.catalogue import describe, load_catalogue, register
from scada.store.database import Store, open_store
from scada.store.journal import EventFilter, read_events, write_events
from scada.store.recompute import Recomputer
from scada.store.rows import erase_records, write_records
from scada.times import EARLIEST, LATEST, iso

# (what is being done, the share of it that is done)
Progress = Callable[[str, float], None]


@dataclass
class FileSummary:
    path: Path
    format: str = "raw capture"
    rows: int = 0
    first_ns: int = 0
    last_ns: int = 0
    skipped: Counter[str] = field(default_factory=Counter)
    missing: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    # Values stored, and values that the store had already.
    added: int = 0
    present: int = 0
    rate_hz: float | None = None
    sha256: str = ""
    batches: list[Batch] = field(default_factory=list, repr=False)
    records: dict[str, Records] = field(default_factory=dict, repr=False)

    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.records, *(name for batch in self.batches for name in batch.signals)]))


def import_files(
    site: Site,
    device: str,
    paths: Sequence[Path],
    *,
    start_ns: int | None = None,
    replace: bool = False,
    progress: Progress = lambda step, share: None,
) -> list[FileSummary]:
    site.device(device)
    files = []
    for path in paths:
        try:
            files.append(file := read_file(site, device, path, start_ns, progress))
        except (UserError, DeviceError) as error:
            raise UserError(f"{path}: {error}. Nothing was imported.") from None
        if start_ns is not None and file.rate_hz:
            start_ns = file.last_ns + round(SECOND / file.rate_hz)  # files without stamps follow one another
    station = Station(site)
    with open_store(site, create=True) as store, store.writing() as connection:
        _store(site, device, files, store, connection, replace, progress)
        station.check_units(site, [name for file in files for name in file.names()], replace=replace)
    return files


def read_file(site: Site, device: str, path: Path, start_ns: int | None, progress: Progress) -> FileSummary:
    settings, file, data = site.device(device), FileSummary(path), read_bytes(path)
    file.sha256 = hashlib.sha256(data).hexdigest()
    progress(f"Reading {path.name}", 0)
    if isinstance(settings, FileSettings):
        sheet = read_sheet(data, settings, lambda share: progress(f"Reading {path.name}", share))
        rows = read_rows(sheet, settings, site.zone, start_ns)
        convert.check_units(site, device, rows)
        file.format, file.skipped, file.missing, file.notes = sheet.format, sheet.skipped, rows.missing, sheet.notes
        file.rows, file.first_ns, file.last_ns = len(rows.times), int(rows.times[0]), int(rows.times[-1])
        if settings.period:
            file.records = convert.as_records(site, device, settings, rows)
            return file
        measured = convert.sample_rate(rows)
        file.rate_hz = settings.rate_hz or measured
        if measured and settings.rate_hz and not 0.8 < measured / settings.rate_hz < 1.25:
            file.notes.append(
                f"The stamps show {measured:.4g} Hz and rate_hz says {settings.rate_hz:g}, which coverage uses."
            )
        frames = list(convert.as_frames(site, device, settings, rows))
    else:
        frames = _decode_capture(site, device, data, start_ns, file)
    _run_chain(site, device, frames, file)
    return file


def _decode_capture(site: Site, device: str, data: bytes, start_ns: int | None, file: FileSummary) -> list[Frame]:
    settings, context = site.device(device), DriverContext(device, site.zone)
    advice = 'logger files go to a device with driver = "file"'
    if (decoder := find_kit(settings.driver).capture_decoder) is None:
        raise UserError(f"the {settings.driver} driver has no raw captures; {advice}")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", "replace").encode("latin-1", "replace")  # as PowerShell redirects output
    frames = [frame for frame in pkgutil.resolve_name(decoder)(settings, context, data, start_ns) if len(frame.times)]
    if not frames:
        last = f" ({context.rejected} damaged; the last: {context.last_rejection})" if context.rejected else ""
        raise UserError(f"it holds no frame that {device} would send{last}; {advice}")
    file.rows, file.rate_hz = sum(len(frame.times) for frame in frames), 1 / settings.interval_s()
    file.first_ns, file.last_ns = min(int(f.times[0]) for f in frames), max(int(f.times[-1]) for f in frames)
    file.skipped[f"that are damaged (the last: {context.last_rejection})"] = context.rejected
    return frames


def _run_chain(site: Site, device: str, frames: list[Frame], file: FileSummary) -> None:
    extractor = FeatureExtractor(site)

    def keep(batch: Batch) -> None:
        file.batches.append(batch)
        for name, signal in batch.signals.items():
            file.missing[f"out of the range of {name}"] += int((signal.quality == Quality.OUT_OF_RANGE).sum())
        for group, features in extractor.feed(batch) if extractor.wants(batch) else ():
            chain.accept(group, features)

    chain = Chain(site, keep, watch=lambda batch: None)
    for frame in frames:
        chain.accept(device, Frame(frame.times, frame.columns, backfill=True))
    chain.flush()


def _store(
    site: Site,
    device: str,
    files: list[FileSummary],
    store: Store,
    connection: sa.Connection,
    replace: bool,
    progress: Progress,
) -> None:
    now_ns, period_s = time.time_ns(), int(getattr(site.device(device), "period", None) or 0)
    recomputer = Recomputer(site, store, lambda: nullcontext(connection))
    for file in files:
        register(connection, site.name, _descriptions(site, file), now_ns)
        if replace:
            _erase(site, connection, file)
    for index, file in enumerate(files):
        progress("Storing", index / len(files))
        if period_s:
            file.added = write_records(connection, site.name, RecordSet(period_s, file.records), "keep", roll_up=True)
            file.present = sum(map(len, file.records.values())) - file.added
        for batch in file.batches:
            _store_samples(site, store, connection, batch, file)
    for index, file in enumerate(file for file in files if file.added):
        progress("Computing records", index / len(files))
        if period_s:
            recomputer.refresh_figures(period_s, file.first_ns, file.last_ns + 1, file.records)
        else:
            # A period that a live device is still filling gets its record when it ends.
            until_ns = now_ns if device in site.live_devices() else None
            recomputer.rebuild(file.first_ns, file.last_ns + 1, {batch.device for batch in file.batches}, until_ns)
        message = f"Imported {file.added} values from {file.path.name}, {iso(file.first_ns)} to {iso(file.last_ns)}"
        details = {"sha256": file.sha256, "start": iso(file.first_ns), "end": iso(file.last_ns)}
        _note_earlier_times(connection, site, device, file, details)
        write_events(connection, site.name, [Event(now_ns, "system", device, "imported", message, details=details)])


def _note_earlier_times(
    connection: sa.Connection, site: Site, device: str, file: FileSummary, now: dict[str, str]
) -> None:
    """Other files may lie among those rows by now, so they are not erased."""
    for event in read_events(connection, site.name, EventFilter(EARLIEST, LATEST, ["system"], [device]), 10_000):
        if event.details.get("sha256") == file.sha256 and event.details != now:
            file.notes.append(
                f"WARNING: this file was imported before as {event.details['start']} to {event.details['end']}, "
                "and those rows remain. If their times were wrong, import everything into a new data_dir."
            )
            return


def _rate_of(site: Site, name: str, file: FileSummary) -> float | None:
    return site.channels[name].rate_hz or file.rate_hz


def _descriptions(site: Site, file: FileSummary) -> list[dict[str, object]]:
    rows = describe(site, file.names())
    for row in rows:
        rate_hz = _rate_of(site, row["name"], file)
        row |= {"rate_hz": rate_hz, "has_waveforms": bool(file.batches) and (rate_hz or 0) > WAVEFORM_HZ}
    return [row for row in describe(site) if row["name"] in site.figures] + rows


def _erase(site: Site, connection: sa.Connection, file: FileSummary) -> None:
    devices = {name.partition(".")[0] for name in file.names()}
    for device in devices:
        blocks.erase_samples(connection, site.name, device, file.first_ns, file.last_ns + 1)
    names = {*file.names(), *(name for name, figure in site.figures.items() if set(figure.inputs) & set(file.names()))}
    ids = [series.id for name, series in load_catalogue(connection, site.name).items() if name in names]
    erase_records(connection, ids, file.first_ns, file.last_ns + 1)


def _store_samples(site: Site, store: Store, connection: sa.Connection, batch: Batch, file: FileSummary) -> None:
    """Store each sample unless its channel has one at that time. A good sample may fill in for a bad one."""
    waveform = (_rate_of(site, next(iter(batch.signals)), file) or 0) > WAVEFORM_HZ
    span = int(batch.times[0]), int(batch.times[-1]) + 1
    stored = list(blocks.read_batches(store, connection, waveform, site.name, batch.signals.keys(), *span))
    names_by_rows: dict[bytes, list[str]] = defaultdict(list)
    for name, signal in batch.signals.items():
        new = np.ones(len(batch.times), bool)
        if own := [each for each in stored if name in each.signals]:
            times = np.concatenate([each.times for each in own])
            usable = np.concatenate([each.signals[name].usable for each in own])
            new = ~np.isin(batch.times, times[usable]) & (signal.usable | ~np.isin(batch.times, times))
        names_by_rows[new.tobytes()].append(name)
        file.added += int(new.sum())
        file.present += int((~new).sum())
    for rows, names in names_by_rows.items():
        part = Batch(batch.device, batch.times, {name: batch.signals[name] for name in names})[
            np.frombuffer(rows, bool)
        ]
        blocks.write_blocks(
            connection, site.name, list(blocks.make_blocks(part, waveform)), settled=len(batch.times) > 1
        )
