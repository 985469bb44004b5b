"""The format of a sample block. It carries its own calibration, so no later edit can reinterpret it.

    "RSB", version (1 byte), CRC-32 of the rest (4), header length (4), header, sections

The header is deflated JSON: the times' section and, for each channel, the sections of its values and
qualities and the polynomial that scales its counts. A section is pcodec, or raw when it is tiny.
Numbers are little-endian.
"""

import json
import struct
import zlib
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pcodec import ChunkConfig, DeltaSpec, ModeSpec, standalone

from scada.acquisition.batch import Batch, Signal, scale_counts

VERSION = 1
_LEAD = struct.Struct("<3sBI")
_LENGTH = struct.Struct("<I")
_RAW_ROWS = 8
_ANYTHING = ChunkConfig()
_INTEGERS = ChunkConfig(compression_level=4, mode_spec=ModeSpec.classic())
# Linear prediction suits waveforms, and is quicker than a search for the best difference. It takes up to 32 bits.
_WAVE = ChunkConfig(compression_level=3, mode_spec=ModeSpec.classic(), delta_spec=DeltaSpec.try_conv1(4))
_TIMES = ChunkConfig(compression_level=4, delta_spec=DeltaSpec.try_consecutive(1))


class DamagedBlock(ValueError):
    pass


def encode_block(batch: Batch) -> bytes:
    sections: list[bytes] = []

    def put(array: NDArray[Any], config: ChunkConfig) -> list[Any]:
        array = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        raw = len(array) <= _RAW_ROWS
        sections.append(array.tobytes() if raw else standalone.simple_compress(array, config))
        return [len(sections[-1]), array.dtype.str if raw else "pco"]

    times, channels = put(batch.times, _TIMES), []
    for name, signal in batch.signals.items():
        if signal.counts is None:
            values = put(signal.values, _ANYTHING)
        else:
            values = put(signal.counts, _WAVE if signal.counts.itemsize <= 4 else _INTEGERS)
        quality = put(signal.quality.astype(np.uint16), _INTEGERS) if signal.quality.any() else None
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
