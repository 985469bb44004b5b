import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import DeviceError
from drivers.logix import protocol
from drivers.logix.controller import Controller
from drivers.logix.project import Project
from drivers.logix.protocol import Damaged, Reply, ReplyAssembler
from drivers.logix.settings import LogixChannel
from drivers.logix.tags import BOOL, DINT, INT, REAL, Tag

HEAD = "7000 1800 44332211 00000000 0000000000000000 00000000 00000000 0000 0200 a100 0400 01020304 b100 0400"
REQUEST = bytes.fromhex(HEAD + "0700 4c00")
REPLY = bytes.fromhex(HEAD + "0700 cc00")


def assemble(data, sizes):
    assembler = ReplyAssembler(REQUEST)
    try:
        while data:
            assert 0 < assembler.missing <= 4200
            size = min(sizes.pop() if sizes else len(data), assembler.missing)
            piece, data = data[:size], data[size:]
            if reply := assembler.feed(piece):
                return reply
    except DeviceError as error:
        return str(error)
    return None


@given(st.lists(st.integers(1, 30)), st.integers(0, len(REPLY)), st.binary(max_size=60))
def test_assembly_does_not_depend_on_the_pieces(sizes, kept, noise):
    assert assemble(REPLY + noise, list(sizes)) == REPLY
    assert assemble(REPLY[:kept] + noise, list(sizes)) == assemble(REPLY[:kept] + noise, [])


@pytest.mark.parametrize(
    ("offset", "message"),
    [(0, "not the"), (3, "not the"), (4, "another session"), (8, "refused the session"), (44, "another request")],
)
def test_each_field_that_ties_a_reply_to_its_request_is_checked(offset, message):
    assert message in assemble(REPLY[:offset] + b"\x64" + REPLY[offset + 1 :], [])


@given(st.sampled_from([b"", b"\x01\x00\x04\x00\xcc\x00\x00\x00", b"\x01\x00\x04\x00"]), st.binary(max_size=12))
def test_random_replies_are_parsed_or_called_damaged(start, noise):
    with contextlib.suppress(Damaged):
        (reply,) = protocol.parse_bundle([b"\x4c"], Reply(0, None, start + noise))
        assert "CIP status" in reply.describe()
        if scalar := protocol.parse_value(reply):
            assert len(reply.data) == 2 + scalar[0].size


@given(
    st.sampled_from([0x01, 0x03, 0x0A, 0x0E, 0x4C, 0x4D, 0x4E, 0x52, 0x55]),
    st.sampled_from(
        [b"", b"\x02\x91\x01A\0", b"\x02\x20\x02\x24\x01", b"\x02\x20\x6b\x24\0", b"\x03\x20\x6c\x25\0\1\1"]
    ),
    st.binary(max_size=20),
)
def test_the_simulated_controller_answers_any_request(service, path, noise):
    channels = {"a": LogixChannel(tag="A[3]"), "b": LogixChannel(tag="B.C")}
    controller = Controller(Project(channels, lambda channel: 1.0, lambda channel, value: None))
    reply = controller.answer(bytes([service]) + path + noise, 498)
    assert reply[0] == service | 0x80 and len(reply) <= 498


@pytest.mark.parametrize(
    ("data", "expected"),
    [("ca00 0080bb44", (REAL, 1500)), ("c400 dc050000", (DINT, 1500)), ("c103 ff", (BOOL, 1)), ("a002 ce0f 00", None)],
)
def test_values(data, expected):
    assert protocol.parse_value(Reply(0, None, bytes.fromhex(data))) == expected


def test_a_value_of_the_wrong_length_is_damaged():
    with pytest.raises(Damaged):
        protocol.parse_value(Reply(0, None, bytes.fromhex("ca00 0080bb")))


@pytest.mark.parametrize(
    ("mode", "words"),
    [
        ("RUN", ["6010", "6011", "6030", "6031"]),
        ("PROGRAM", ["7020", "7021", "7030", "7031"]),
        ("FAULTED", ["6034", "5038"]),
        ("UNKNOWN", ["", "60", "0000", "3000"]),
    ],
)
def test_modes(mode, words):
    assert {protocol.parse_mode(bytes.fromhex(word)) for word in words} == {mode}


def test_requests():
    path = Tag.parse("Program:M.Abc[5,300].D").path
    assert (
        protocol.read_request(path)
        == b"\x4c\x0e\x91\x09Program:M\0\x91\x03Abc\0\x28\x05\x29\0\x2c\x01\x91\x01D\0\x01\0"
    )
    assert protocol.bit_write_request(("Ab",), INT, 9, True) == b"\x4e\x02\x91\x02Ab\x02\0\x00\x02\xff\xff"
    assert protocol.bit_write_request(("Ab",), INT, 9, False) == b"\x4e\x02\x91\x02Ab\x02\0\x00\x00\xff\xfd"


@given(st.lists(st.integers(1, 200), min_size=1, max_size=80))
def test_packets_keep_every_request_and_fit_the_connection(lengths):
    requests = [protocol.read_request(("x" * length,)) for length in lengths]
    packets = list(protocol.fill_packets(requests, 500))
    assert [request for packet in packets for request in packet] == requests
    for packet in packets:
        assert 2 + len(protocol.bundle_request([protocol.MODE_REQUEST, *packet, protocol.MODE_REQUEST])) <= 500
