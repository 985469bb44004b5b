"""The simulated controller's CIP services. Bytes in, bytes out."""

import math
import struct
from enum import StrEnum

from drivers.logix.project import Project, Refusal
from drivers.logix.protocol import STRUCTURE_MARK, Damaged, Detail, Service, Status, join_parts, split_parts
from drivers.logix.shapes import Shape
from drivers.logix.tags import DWORD, TagPath

PRODUCT_NAME = b"1756-L62/B LOGIX5562"
PROJECT_NAME = b"Simulated"

_IDENTITY, _ROUTER, _PROJECT, _SYMBOL, _TEMPLATE = 0x01, 0x02, 0x64, 0x6B, 0x6C
_CLASS, _INSTANCE, _ELEMENT, _ATTRIBUTE = 0x20, 0x24, 0x28, 0x30
_STATUS_ATTRIBUTE = 5
_PROGRAM_TYPE = 0x1068
_NOT_AN_ALIAS = 1 << 26
_REPLY_HEADER = 4

Answer = tuple[bytes, Status]


class Mode(StrEnum):
    RUN = "RUN"
    PROGRAM = "PROGRAM"
    FAULTED = "FAULTED"


_STATUS_WORDS = {Mode.RUN: b"\x60\x30", Mode.PROGRAM: b"\x70\x30", Mode.FAULTED: b"\x50\x34"}


def reply_to(request: bytes, data: bytes, status: Status = Status.OK) -> bytes:
    return bytes([request[0] | 0x80, 0, status, 0]) + data


def refuse(request: bytes, refusal: Refusal) -> bytes:
    detail = struct.pack("<BH", 1, refusal.detail) if refusal.detail else b"\0"
    return bytes([request[0] | 0x80, 0, refusal.status]) + detail


def _parse_path(path: bytes) -> tuple[TagPath, dict[int, int]]:
    """The names and indexes in a path, and its class, instance and attribute."""
    steps: list[str | int] = []
    ids: dict[int, int] = {}
    while path:
        if path[0] == 0x91:
            length = path[1]
            steps.append(path[2 : 2 + length].decode("latin-1"))
            path = path[2 + length + length % 2 :]
            continue
        kind, width = path[0] & 0xFC, path[0] & 3
        if kind not in (_CLASS, _INSTANCE, _ELEMENT, _ATTRIBUTE) or width == 3:
            raise Refusal(Status.BAD_PATH)
        layout = ("<xB", "<xxH", "<xxI")[width]
        (number,) = struct.unpack_from(layout, path)
        path = path[struct.calcsize(layout) :]
        if kind == _ELEMENT:
            steps.append(number)
        else:
            ids[kind] = number
    return tuple(steps), ids


def _numbers(data: bytes) -> tuple[int, ...]:
    """A count, then that many 16-bit numbers."""
    return struct.unpack_from(f"<{int.from_bytes(data[:2], 'little')}H", data, 2)


def _first_part(data: bytes, room: int) -> Answer:
    return data[:room], Status.PARTIAL if len(data) > room else Status.OK


class Controller:
    def __init__(self, project: Project) -> None:
        self.project = project
        self.mode = Mode.RUN
        self.polls = 0

    def identity(self) -> bytes:
        head = struct.pack("<HHHBB2sIB", 1, 14, 55, 19, 11, _STATUS_WORDS[self.mode], 0x00C0FFEE, len(PRODUCT_NAME))
        return head + PRODUCT_NAME

    def answer(self, request: bytes, room: int, *, bundled: bool = False) -> bytes:
        """The reply to a request, in at most `room` bytes unless it is a refusal."""
        try:
            end = 2 + 2 * request[1]
            path, ids = _parse_path(request[2:end])
            room = max(0, room - _REPLY_HEADER)
            if not ids:
                return reply_to(request, *self._tag_service(request[0], path, request[end:], room, bundled))
            if (request[0], ids.get(_CLASS)) == (Service.BUNDLE, _ROUTER) and not bundled:
                return reply_to(request, *self._bundle(request[end:], room))
            return reply_to(request, *self._object_service(request[0], path, ids, request[end:], room))
        except Refusal as refusal:
            return refuse(request, refusal)
        except (struct.error, IndexError, Damaged):
            return refuse(request or b"\0", Refusal(Status.TOO_LITTLE_DATA))

    def _bundle(self, data: bytes, room: int) -> Answer:
        replies = [self.answer(request, room, bundled=True) for request in split_parts(data)]
        if 2 + sum(2 + len(reply) for reply in replies) > room:
            raise Refusal(Status.REPLY_TOO_LARGE)
        return join_parts(replies), Status.PART_FAILED if any(reply[2] for reply in replies) else Status.OK

    def _object_service(self, service: int, path: TagPath, ids: dict[int, int], data: bytes, room: int) -> Answer:
        target, instance = (service, ids.get(_CLASS)), ids.get(_INSTANCE, 0)
        if target == (Service.GET_ALL, _IDENTITY):
            return self.identity(), Status.OK
        if target == (Service.GET_ONE, _IDENTITY) and ids.get(_ATTRIBUTE) == _STATUS_ATTRIBUTE:
            return _STATUS_WORDS[self.mode], Status.OK
        if target == (Service.GET_ALL, _PROJECT):
            return struct.pack("<H", len(PROJECT_NAME)) + PROJECT_NAME, Status.OK
        if target == (Service.LIST_SYMBOLS, _SYMBOL):
            return self._list_symbols(path, instance, _numbers(data), room)
        if target in ((Service.GET_LIST, _TEMPLATE), (Service.READ, _TEMPLATE)):
            if instance not in self.project.templates:
                raise Refusal(Status.UNKNOWN_PATH)
            return self._describe(service, self.project.templates[instance], data, room)
        raise Refusal(Status.NO_SUCH_SERVICE)

    def _list_symbols(self, path: TagPath, first: int, attributes: tuple[int, ...], room: int) -> Answer:
        project = self.project
        scope = project.root.members.get(str(path[0]).lower()) if path else project.root
        if scope is None or (path and not scope.is_program):
            raise Refusal(Status.BAD_PATH)
        page = b""
        for number, (key, shape) in enumerate(scope.members.items(), project.first_id):
            if number < first:
                continue
            read_only = project.is_read_only((scope.name.lower(), key) if path else (key,))
            fields = {
                1: struct.pack("<H", len(shape.name)) + shape.name.encode("ascii"),
                2: struct.pack("<H", _PROGRAM_TYPE if shape.is_program else shape.type_word),
                3: bytes(4),
                5: bytes(4),
                6: struct.pack("<I", _NOT_AN_ALIAS),
                8: struct.pack("<3I", *[*shape.extent, 0, 0, 0][:3]),
                10: bytes([2 * read_only]),
            }
            if not fields.keys() >= set(attributes):
                raise Refusal(Status.NO_SUCH_SERVICE)
            entry = struct.pack("<I", number) + b"".join(fields[attribute] for attribute in attributes)
            if len(page + entry) > room:
                return page, Status.PARTIAL
            page += entry
        return page, Status.OK

    def _describe(self, service: int, shape: Shape, data: bytes, room: int) -> Answer:
        count, definition = shape.template()
        words = math.ceil((len(definition) + 23) / 4)
        if service == Service.READ:
            offset, length = struct.unpack_from("<IH", data)
            return _first_part(definition.ljust(4 * words, b"\0")[offset : offset + length], room)
        fields = {
            1: struct.pack("<H", shape.handle),
            2: struct.pack("<H", count),
            3: bytes(2),
            4: struct.pack("<I", words),
            5: struct.pack("<I", shape.element_size),
        }
        asked = _numbers(data)
        if not fields.keys() >= set(asked):
            raise Refusal(Status.NO_SUCH_SERVICE)
        return data[:2] + b"".join(struct.pack("<HH", number, 0) + fields[number] for number in asked), Status.OK

    def _tag_service(self, service: int, path: TagPath, data: bytes, room: int, bundled: bool) -> Answer:
        if service in (Service.READ, Service.READ_FRAGMENT):
            count, offset = struct.unpack_from("<HI", data if service == Service.READ_FRAGMENT else data[:2] + bytes(4))
            shape, cells = self.project.locate(path, count)
            self.polls += bundled and cells == [self.project.marker]
            return self._read(shape, cells, offset, room)
        if service == Service.WRITE:
            self._write(path, data)
        elif service == Service.WRITE_BITS:
            self._write_bits(path, data)
        else:
            raise Refusal(Status.NO_SUCH_SERVICE)
        return b"", Status.OK

    def _read(self, shape: Shape, cells: list[TagPath], offset: int, room: int) -> Answer:
        kind = STRUCTURE_MARK + struct.pack("<H", shape.handle) if shape.members else struct.pack("<H", shape.word.code)
        values = b"".join(self.project.load(shape, cell) for cell in cells)
        part, status = _first_part(values[offset:], max(0, room - len(kind)) // 8 * 8)
        return kind + part, status

    def _write(self, path: TagPath, data: bytes) -> None:
        code, count = struct.unpack_from("<HH", data)
        shape, cells = self.project.locate(path, count)
        if shape.members or code != shape.word.code:
            raise Refusal(Status.EXTENDED, Detail.WRONG_TYPE)
        # What follows the values is ignored: pycomm3's own write sends its request twice.
        values = struct.unpack_from(f"{shape.word.size}s" * count, data, 4)
        for cell, value in zip(cells, values, strict=True):
            self.project.save(shape, cell, value)

    def _write_bits(self, path: TagPath, data: bytes) -> None:
        (size,) = struct.unpack_from("<H", data)
        shape, (cell,) = self.project.locate(path, 1)
        if shape.members or not (shape.word.is_integer or shape.word is DWORD) or size != shape.word.size:
            raise Refusal(Status.EXTENDED, Detail.WRONG_TYPE)
        set_bits, kept_bits = (int.from_bytes(mask, "little") for mask in struct.unpack_from(f"{size}s" * 2, data, 2))
        number = (int.from_bytes(self.project.load(shape, cell), "little") | set_bits) & kept_bits
        self.project.save(shape, cell, number.to_bytes(size, "little"), set_bits | ~kept_bits)
