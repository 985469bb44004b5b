"""Raw serial captures: the bytes as they came, each line led by the host's time and a space."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_STAMP = re.compile(rb"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)?)[ \t,]")


class CaptureWriter:
    """Stamps each line with the arrival of its end. Removing the stamps gives the raw bytes back."""

    def __init__(self) -> None:
        self._pending = b""

    def feed(self, data: bytes, arrival_ns: int) -> bytes:
        lines = (self._pending + data).splitlines(keepends=True)
        self._pending = lines.pop() if lines and not lines[-1].endswith((b"\r", b"\n")) else b""
        moment = _EPOCH + timedelta(microseconds=arrival_ns // 1000)
        stamp = moment.strftime("%Y-%m-%dT%H:%M:%S.%fZ ").encode()
        return b"".join(stamp + line if line.strip() else line for line in lines)

    def finish(self) -> bytes:
        return self._pending


def capture_lines(data: bytes) -> Iterator[tuple[int | None, bytes]]:
    """Each line with its ending, and its stamp in nanoseconds if it has one. A stamp without a zone is UTC."""
    for line in data.removeprefix(b"\xef\xbb\xbf").splitlines(keepends=True):
        match = _STAMP.match(line)
        try:
            moment = datetime.fromisoformat(match[1].decode()) if match else None
        except ValueError:
            moment = None
        if match is None or moment is None or not 1970 <= moment.year < 2200:
            yield None, line
        else:
            since_epoch = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
            yield since_epoch // timedelta(microseconds=1) * 1000, line[match.end() :]
