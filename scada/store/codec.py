"""The format of a sample block. It carries its own calibration, so no later edit can reinterpret it.

    "RSB", version (1 byte), CRC-32 of the rest (4), header length (4), header, sections

The header is deflated JSON: the times' section and, for each channel, the sections of its values and
qualities and the polynomial that scales its counts. A section is pcodec, or raw when it is tiny or
pcodec fails. Numbers are little-endian.
"""

import json
import logging
import struct
import zlib
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pcodec import ChunkConfig, DeltaSpec, ModeSpec, standalone

from scada.acquisition.batch import Batch, Signal, scale_counts

log = logging.getLogger(__name__)

VERSION = 1
_LEAD = struct.Struct("<3sBI")
_LENGTH = struct.Struct("<I")
_RAW_ROWS = 8
_ANYTHING = ChunkConfig()
_INTEGERS = ChunkConfig(compression_level=4, mode_spec=ModeSpec.classic())
_TIMES = ChunkConfig(compression_level=4, delta_spec=DeltaSpec.try_consecutive(1))
# By how often counts are differenced. Not `try_conv1`: pcodec 1.1 panics on lengths just over a multiple of 512.
_COUNTS = [
    ChunkConfig(compression_level=4, mode_spec=ModeSpec.classic(), delta_spec=delta)
    for delta in (DeltaSpec.no_op(), *map(DeltaSpec.try_consecutive, range(1, 5)))
]
# Row n turns a run of five samples into their nth difference. A run is surveyed at every step.
_DIFFERENCES = np.array([np.diff(np.eye(len(_COUNTS)), order, axis=0)[0] for order in range(len(_COUNTS))])
_SURVEY_STEP = 29


class DamagedBlock(ValueError):
    pass


def _compress(array: NDArray[Any], config: ChunkConfig) -> bytes | None:
    try:
        packed: bytes = standalone.simple_compress(array, config)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception, and would end the recording thread
        log.error("%d values are stored uncompressed, because pcodec failed: %s", len(array), error)
        return None
    return packed


def _count_configs(batch: Batch) -> dict[str, ChunkConfig]:
    """For each channel of counts, the differencing that leaves the least spread.

    pcodec's own search takes nearly as long as compressing a half second of waveform. It does better on square
    waves, on strong tones of several hundred hertz, and on tones that are locked to the sample clock.
    """
    counts = {name: signal.counts for name, signal in batch.signals.items() if signal.counts is not None}
    if not counts or len(batch.times) < 8 * _SURVEY_STEP:
        return dict.fromkeys(counts, _INTEGERS)
    picks = np.arange(len(_COUNTS))[:, None] + np.arange(0, len(batch.times) - len(_COUNTS), _SURVEY_STEP)
    runs = np.array([each.take(picks) for each in counts.values()], np.float64)
    best = (_DIFFERENCES @ runs).var(axis=2).argmin(axis=1)
    return {name: _COUNTS[order] for name, order in zip(counts, best.tolist(), strict=True)}


def encode_block(batch: Batch) -> bytes:
    sections: list[bytes] = []

    def put(array: NDArray[Any], config: ChunkConfig) -> list[Any]:
        if array.dtype.str[0] == ">" or not array.flags.c_contiguous:
            array = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        packed = _compress(array, config) if len(array) > _RAW_ROWS else None
        sections.append(packed or array.tobytes())
        return [len(sections[-1]), "pco" if packed else array.dtype.str]

    times, channels, configs = put(batch.times, _TIMES), [], _count_configs(batch)
    for name, signal in batch.signals.items():
        values = put(signal.values, _ANYTHING) if signal.counts is None else put(signal.counts, configs[name])
        quality = None if signal.all_good else put(signal.quality.astype(np.uint16), _INTEGERS)
        channels.append([name, values, quality, signal.polynomial])
    header = zlib.compress(json.dumps([times, channels], separators=(",", ":")).encode(), 1)
    body = b"".join([_LENGTH.pack(len(header)), header, *sections])
    return _LEAD.pack(b"RSB", VERSION, zlib.crc32(body)) + body


def decode_block(device: str, data: bytes, names: Collection[str] | None = None) -> Batch:
    """The named channels that the block has, or all of them."""
    if len(data) < _LEAD.size + _LENGTH.size:
        raise DamagedBlock("it is cut short")
    magic, version, crc = _LEAD.unpack_from(data)
    if magic != b"RSB" or version != VERSION or zlib.crc32(memoryview(data)[_LEAD.size :]) != crc:
        raise DamagedBlock("its checksum or format is wrong")
    header_at = _LEAD.size + _LENGTH.size
    position = header_at + _LENGTH.unpack_from(data, _LEAD.size)[0]
    times_section, channels = json.loads(zlib.decompress(data[header_at:position]))

    def take(section: list[Any], at: int) -> NDArray[Any]:
        chunk = data[at : at + section[0]]
        return standalone.simple_decompress(chunk) if section[1] == "pco" else np.frombuffer(chunk, section[1])

    times, signals = take(times_section, position), {}
    position += times_section[0]
    for name, values_section, quality_section, polynomial in channels:
        values_at, quality_at = position, position + values_section[0]
        position = quality_at + (quality_section[0] if quality_section else 0)
        if names is None or name in names:
            values = take(values_section, values_at)
            quality = take(quality_section, quality_at) if quality_section else np.zeros(len(times), np.uint8)
            if polynomial is None:
                signals[name] = Signal(values, quality.astype(np.uint8))
            else:
                scaled = scale_counts(values, polynomial)
                signals[name] = Signal(scaled, quality.astype(np.uint8), values, tuple(polynomial))
    return Batch(device, times, signals, live=False)
