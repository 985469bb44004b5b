import pkgutil

import numpy as np
import pytest

from drivers import DeviceError, DriverContext
from drivers.capture import CaptureWriter
from drivers.gill import KIT
from tests.support import field_data

MS, S = 10**6, 10**9
T0 = 1_406_851_200 * S  # 2014-08-01 UTC
FRAME = b"\x02Q,229,002.74,M,00,\x0316"
DAMAGED = b"\x02Q,229,902.74,M,00,\x0316"


def decode(data, start=None, model="windsonic", rate_hz=1):
    context = DriverContext()
    settings = KIT.settings(driver="gill", port="COM3", model=model, rate_hz=rate_hz)
    frames = list(pkgutil.resolve_name(KIT.capture_decoder)(settings, context, data, start))
    assert all(frame.backfill and np.all(np.diff(frame.times) > 0) for frame in frames)
    return frames, context


def offsets_ms(frames):
    return [(time - T0) / MS for frame in frames for time in frame.times.tolist()]


def stamped(*lines):
    return b"".join(b"2014-08-01T00:00:%06.3fZ %s\n" % line for line in lines)


@pytest.mark.parametrize(
    ("period", "count", "mean", "std", "peak", "direction"),
    [
        (0, 600, 10.2713, 1.0023, 12.88, 329.4996),
        (1, 600, 9.7614, 0.8551, 12.03, 327.2412),
        (2, 466, 8.0717, 0.7210, 10.30, 329.2432),
    ],
)
def test_real_capture_gives_the_reference_records(period, count, mean, std, peak, direction):
    (frame,), context = decode(field_data("gill/ship_port_anemometer.log").read_bytes(), model="windobserver")
    rows = (frame.times - T0) // (600 * S) == period
    speed, angle = frame.columns["speed"].values[rows], np.radians(frame.columns["direction"].values[rows])
    found = len(speed), speed.mean(), speed.std(ddof=1), speed.max(), np.angle(np.exp(1j * angle).sum(), deg=True) % 360
    assert found == pytest.approx((count, mean, std, peak, direction), abs=6e-5)
    assert frame.times[0] == T0 + 818 * MS
    assert context.rejected == 0 and not any(column.quality.any() for column in frame.columns.values())


def test_equal_stamps_are_a_burst_and_win_over_the_start():
    data = stamped((1.003, FRAME), (5, FRAME), (5, DAMAGED), (5, FRAME), (5.5, FRAME), (5.5, FRAME))
    frames, context = decode(data, start=0)
    assert offsets_ms(frames) == [1003, 3000, 5000, 5250, 5500]
    assert context.rejected == 1


def test_stamps_that_go_back_start_a_new_frame():
    frames, _ = decode(stamped((30, FRAME), (31, FRAME), (2, FRAME), (3, FRAME)))
    assert offsets_ms(frames) == [30_000, 31_000, 2000, 3000]


@pytest.mark.parametrize("ending", [b"\r\n", b"\r", b"\n"])
def test_without_stamps_a_damaged_frame_keeps_its_slot(ending):
    lines = [b"\xef\xbb\xbf" + FRAME, b"RS232 (CFG)", DAMAGED, FRAME, FRAME[:9], b"\xff\xfe\x80\x00\xf8", FRAME]
    frames, context = decode(ending.join([*lines, FRAME[:12]]), start=T0, rate_hz=4)
    assert offsets_ms(frames) == [0, 500, 1000]
    assert context.rejected == 3


def test_without_stamps_the_start_is_needed():
    with pytest.raises(DeviceError, match="--start"):
        decode(FRAME + b"\r\n")


def test_a_recording_reads_back_even_if_its_last_line_has_no_end():
    writer = CaptureWriter()
    data = writer.feed(FRAME + b"\r", T0) + writer.feed(b"\n" + FRAME + b"\r\n" + FRAME, T0 + S) + writer.finish()
    assert offsets_ms(decode(b"\xef\xbb\xbf" + data)[0]) == [0, 1000, 2000]


def test_nmea_pairs_make_one_sample():
    pair = b"$WIMWV,008,R,000.09,N,A*0C\r\n$WIXDR,C,+023.0,C,TEMP,P,1.0199,B,PRESS,H,039.6,P,RH*33\r\n"
    (frame,), _ = decode(pair * 1000, start=T0, model="metpak")
    assert offsets_ms([frame]) == list(range(0, 1_000_000, 1000))
    assert frame.columns["temperature"].values.tolist() == [23.0] * 1000


def test_a_long_capture_comes_in_large_frames_without_drift():
    frames, _ = decode((FRAME + b"\r\n") * 30_001, start=T0, rate_hz=3)
    assert [len(frame.times) for frame in frames] == [20_000, 10_001]
    assert frames[-1].times[-1] == T0 + 10_000 * S
