"""Settings, number formats, merged reads and reply matching, with no socket."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from drivers.contract import DeviceError
from drivers.modbus.plan import plan_reads
from drivers.modbus.protocol import DamagedReply, Refusal, RtuExchange, TcpExchange, read_request, register_request
from drivers.modbus.settings import ModbusSettings
from drivers.modbus.values import decode, encode, looks_swapped

# The classic worked example: three holding registers from address 107 of unit 17.
RTU_REQUEST, RTU_REPLY = bytes.fromhex("11 03 006B 0003 7687"), bytes.fromhex("11 03 06 AE41 5652 4340 49AD")
TCP_REPLY = bytes.fromhex("0007 0000 0009 11 03 06 AE41 5652 4340")
WORDS = [0xAE41, 0x5652, 0x4340]


def rtu():
    return RtuExchange(read_request("holding", range(107, 110)), 17)


def tcp():
    return TcpExchange(read_request("holding", range(107, 110)), 17, 7)


def settings(channel=None, **keys):
    channels = {"x": {"table": "holding", "register": 0, **(channel or {})}}
    return ModbusSettings.model_validate({"driver": "modbus", "address": "127.0.0.1", "channels": channels, **keys})


@pytest.mark.parametrize(
    ("value_type", "words", "value"),
    [
        ("int16", [0xFFFE], -2),
        ("uint16", [0xFFFE], 65534),
        ("int32", [0xFFFE, 0x7960], -100_000),
        ("uint32", [0x8000, 0x0001], 2**31 + 1),
        ("int64", [0xFFFF, 0xFFFF, 0xFFFF, 0xFFFD], -3),
        ("uint64", [0xFFFF, 0xFFFF, 0xFFFF, 0xFFFE], 2**64 - 2),
        ("float32", [0x4370, 0x0000], 240.0),
        ("float64", [0xC004, 0, 0, 0], -2.5),
    ],
)
def test_types_in_both_word_orders(value_type, words, value):
    for order, wire in (("high_first", words), ("low_first", words[::-1])):
        assert decode(wire, value_type, order) == value
        assert encode(value, value_type, order) == wire


def test_energy_words_are_weighted_signed_and_checked():
    assert decode([1, 2, 3, 4, 500], "pm3000_energy", "low_first") == 1_002_003_004.5
    assert encode(-1002.25, "pm3000_energy", "high_first") == [0, 0, 0xFFFF, 0xFFFE, 0x10000 - 250]
    with pytest.raises(ValueError, match="no energy counter"):
        decode([0, 0, 0, 1000, 0], "pm3000_energy", "high_first")


@pytest.mark.parametrize(
    ("value_type", "value"),
    [("bool", 2), ("bool", 0.5), ("uint16", -1), ("int16", 32767.6), ("int32", math.nan), ("float32", 1e39)],
)
def test_a_value_that_does_not_fit_never_wraps(value_type, value):
    with pytest.raises(ValueError, match="does not fit|0 or 1"):
        encode(value, value_type, "high_first")


def test_word_order_is_doubted_only_for_implausible_values():
    assert looks_swapped([0, 0x4370], "float32", "high_first") == 240
    assert looks_swapped([1200, 0], "int32", "high_first") == 1200
    for words, value_type in (([0x4370, 0], "float32"), ([0, 0], "float32"), ([0, 1200], "int32"), ([90, 7], "uint32")):
        assert looks_swapped(words, value_type, "high_first") is None


@pytest.mark.parametrize(
    ("channel", "keys", "advice"),
    [
        ({}, {"port": "COM3"}, "either address"),
        ({}, {"address": ""}, "either address"),
        ({}, {"address": "a b"}, "host:port"),
        ({}, {"baud": 9600}, "serial port"),
        ({}, {"address": "", "port": "COM3", "unit_id": 0}, "1 to 247"),
        ({"table": "input", "writable": True}, {}, "cannot be written"),
        ({"type": "pm3000_energy", "writable": True}, {}, "cannot be written"),
        ({"table": "coil", "type": "float32"}, {}, "single bits"),
        ({"type": "bool"}, {}, "add bit"),
        ({"type": "float32", "bit": 3}, {}, "within one register"),
        ({"type": "float32", "register": 65535}, {}, "last address"),
        ({"type": "int16", "invalid": [0x8000]}, {}, "-32768 to 32767"),
    ],
)
def test_settings_errors_say_what_to_write(channel, keys, advice):
    with pytest.raises(ValidationError, match=advice):
        settings(channel, **keys)


def test_reads_merge_within_a_table_the_gap_and_the_size_limit():
    channels = {f"f{n}": {"table": "input", "register": 2 * n, "type": "float32"} for n in range(70)}
    channels |= {f"h{n}": {"table": "holding", "register": n} for n in (0, 17, 35)}
    plan = [(block.table, block.span) for block in plan_reads(settings(channels=channels))]
    assert plan == [
        ("holding", range(18)),
        ("holding", range(35, 36)),
        ("input", range(124)),
        ("input", range(124, 140)),
    ]


def test_the_worked_example():
    assert rtu().packet == RTU_REQUEST
    assert tcp().packet == bytes.fromhex("0007 0000 0006 11 03 006B 0003")
    assert rtu().feed(b"\x00\xff" + RTU_REPLY) == tcp().feed(TCP_REPLY) == WORDS


@pytest.mark.parametrize("number", [b"\0\0", b"\0\6"])
def test_tcp_skips_a_reply_to_another_request(number):
    assert tcp().feed(number + TCP_REPLY[2:-2] + b"\0\0" + TCP_REPLY) == WORDS


@pytest.mark.parametrize(
    ("exchange", "data", "error", "text"),
    [
        (tcp, "0007 0000 0003 11 83 02", Refusal, "no such register"),
        (tcp, "0007 0000 0007 11 03 04 AE41 5652", DamagedReply, "does not match"),
        (tcp, "0007 0000 0009 11 04 06 AE41 5652 4340", DamagedReply, "does not match"),
        (tcp, "0007 0000 0009 12 03 06 AE41 5652 4340", DeviceError, "unit_id"),
        (tcp, RTU_REPLY.hex(), DeviceError, "socket://"),
        (rtu, "11 03 06 AE41 5652 4341 49AD", DamagedReply, "CRC"),
        (rtu, (RTU_REQUEST + RTU_REPLY).hex(), DeviceError, "echo"),
        (lambda: TcpExchange(register_request(1, 3), 17, 7), "0007 0000 0006 11 06 0001 0004", DamagedReply, "match"),
    ],
)
def test_wrong_replies_give_no_value(exchange, data, error, text):
    with pytest.raises(error, match=text):
        exchange().feed(bytes.fromhex(data))


def outcome(exchange, chunks):
    try:
        return next((values for chunk in chunks if (values := exchange.feed(chunk)) is not None), None)
    except DeviceError as error:
        return str(error)


PIECES = st.sampled_from([RTU_REPLY, TCP_REPLY, RTU_REQUEST, RTU_REPLY[:4], TCP_REPLY[:9], b"\x11\x83"])


@given(st.sampled_from([rtu, tcp]), st.lists(PIECES | st.binary(max_size=400), max_size=5), st.integers(1, 9))
def test_noise_never_crashes_or_piles_up_and_chunking_does_not_matter(make, pieces, size):
    data, whole = b"".join(pieces), make()
    result = outcome(whole, [data])
    assert outcome(make(), [data[start : start + size] for start in range(0, len(data), size)]) == result
    assert result is not None or len(data) - whole.skipped < 260
