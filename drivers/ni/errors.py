"""NI-DAQmx's error codes, and what to do about each."""

from drivers.contract import DeviceError, DeviceSilent

BUFFER_OVERFLOW = -200279
NOT_YET_AVAILABLE = -200284
NOT_RESERVED = -201388
RESERVED_ELSEWHERE = -201420
IN_USE = -50103
UNKNOWN_DEVICE = -200220
UNKNOWN_INPUT = -200170
BAD_VALUE = -200077
TOO_FAST = -200081

NO_DRIVER = (
    "the NI-DAQmx driver is not installed on this computer; install it from ni.com (Windows or Linux) in a "
    'version that supports the carrier, or set grpc = "HOST:31763" to use a computer that runs NI-DAQmx and '
    "the NI gRPC Device Server"
)

_OVERFLOWS = {
    BUFFER_OVERFLOW: "the host's buffer overflowed",
    **dict.fromkeys((-200361, -200010), "the module's buffer overflowed, so its link is slow or stalled"),
}
_ADVICE = {
    **dict.fromkeys(
        (-201390, -201250, -201251, -201252, -201253),
        "the network does not reach it; check the carrier's power, cable and address",
    ),
    **dict.fromkeys((-50405, -88705, -88709), "it was removed or reset; check the carrier's power and cable"),
    **dict.fromkeys((RESERVED_ELSEWHERE, -201273), "another computer has reserved it; release it there, in NI MAX"),
    **dict.fromkeys((IN_USE, -200089), "another task is using it; stop that program, NI MAX test panel or scada run"),
    **dict.fromkeys((TOO_FAST, -200332), "it cannot sample this fast; lower rate_hz"),
    NOT_RESERVED: "it is not reserved for this computer; scada run reserves it, and so can NI MAX",
    -201379: "NI-DAQmx supports no network devices on this system; use grpc to reach a Windows computer",
    UNKNOWN_DEVICE: "NI-DAQmx knows no such device; add it in NI MAX and use that name in input",
    UNKNOWN_INPUT: "it lacks one of the inputs; check that the module is a 9205",
    BAD_VALUE: "it refuses a setting; check range_v and rate_hz, and that the module is a 9205",
}


class Overflow(DeviceError):
    """Samples were lost, and the task can be started again."""


class DamagedReply(DeviceError):
    """A reply that cannot be what was asked for."""


def explain(module: str, code: int, message: str) -> DeviceError:
    """`message` is NI's own text, of which the first line serves for a code that is not listed here."""
    suffix = f"(NI-DAQmx error {code})"
    if code in _OVERFLOWS:
        return Overflow(f"{_OVERFLOWS[code]} {suffix}")
    if code == NOT_YET_AVAILABLE:
        return DeviceSilent(f"{module} sends no samples {suffix}")
    first_line = message.strip().partition("\n")[0]
    return DeviceError(f"{module}: {_ADVICE.get(code, first_line)} {suffix}")
