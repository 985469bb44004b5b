import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.frame import Quality
from drivers.ni.converter import Wrap540
from drivers.ni.lowpass import Decimator
from drivers.ni.protocol import Framer, Scan
from drivers.ni.settings import NiChannel, NiSettings

START = 1_760_000_000_000_000_000
SECONDS = np.arange(4000) / 1000
STEP_V = 1 / 3000


def frames_of(volts, cuts=(), **channels):
    """One input at 1 kS/s, read in pieces."""
    channels = {name: {"input": "Dev1/ai0", **keys} for name, keys in channels.items()}
    framer = Framer(
        NiSettings(driver="ni", rate_hz=1000, channels=channels), Scan(1000, 7e4, {"Dev1/ai0": (0, STEP_V)})
    )
    counts = np.clip(np.rint(volts / STEP_V), -32768, 32767).astype(np.int16)
    times = START + np.arange(len(counts)) * 1_000_000
    pieces = zip(np.split(times, cuts), np.split(counts, cuts), strict=True)
    return [frame for stamps, piece in pieces for frame in framer.feed(stamps, piece[None, :])]


def joined(frames, name):
    frames = [frame for frame in frames if name in frame.columns]
    seconds = (np.concatenate([frame.times for frame in frames]) - START) / 1e9
    return seconds, np.concatenate([frame.columns[name].values for frame in frames])


def test_a_shared_input_gives_counts_and_a_separate_slow_frame():
    fast, slow = frames_of(np.full(4000, 2.0), raw={}, mean={"rate_hz": 10})
    assert list(fast.columns) == ["raw"] and list(slow.columns) == ["mean"]
    raw, mean = fast.columns["raw"], slow.columns["mean"]
    assert (raw.values.dtype, raw.polynomial, raw.quality) == (np.int16, (0, STEP_V), None)
    assert (mean.polynomial, mean.quality) == (None, None)
    assert mean.values == pytest.approx(2.0, abs=1e-12)
    assert set(np.diff(slow.times)) == {100_000_000}


def test_slow_samples_are_stamped_for_the_filters_delay():
    seconds, volts = joined(frames_of(2 * SECONDS, a={"rate_hz": 10}), "a")
    assert volts == pytest.approx(2 * seconds, abs=1e-6)


@pytest.mark.parametrize("hz", [0.5, 2.6, 5, 14.3, 60, 61])
def test_the_response_is_sinc_cubed(hz):
    seconds, volts = joined(frames_of(8 * np.cos(2 * np.pi * hz * SECONDS + 1), a={"rate_hz": 10}), "a")
    assert volts == pytest.approx(8 * np.sinc(hz / 10) ** 3 * np.cos(2 * np.pi * hz * seconds + 1), abs=1e-3)


def test_a_sudden_calm_never_rings_below_zero():
    _, volts = joined(frames_of(np.where(SECONDS < 2.03, 5.0, 0.0), a={"rate_hz": 10}), "a")
    assert volts.min() == 0


@given(st.sets(st.integers(1, 3999), max_size=60), st.sampled_from([500, 125, 10, 1]), st.integers(0, 99))
def test_slow_samples_do_not_depend_on_the_sizes_of_reads(cuts, rate, seed):
    volts = np.random.default_rng(seed).uniform(-11, 11, 4000)
    whole, pieces = (joined(frames_of(volts, at, a={"rate_hz": rate}), "a") for at in ([], sorted(cuts)))
    assert len(whole[0]) == 4 * rate - 2
    assert np.array_equal(whole[0], pieces[0]) and np.allclose(whole[1], pieces[1], rtol=0, atol=1e-12)


def test_the_filter_holds_no_history():
    decimator = Decimator(1, 7)
    assert sum(decimator.feed(np.ones((1, 100))).size for _ in range(70)) == 998
    assert sum(np.size(kept) for kept in vars(decimator).values()) < 20


@pytest.mark.parametrize("rail", [12.0, -12.0])
def test_clipping_marks_the_sample_and_each_slow_one_that_it_reaches(rail):
    volts = np.full(4000, 10.5)
    volts[1234] = rail
    fast, slow = frames_of(volts, raw={}, mean={"rate_hz": 10})
    assert np.flatnonzero(fast.columns["raw"].quality).tolist() == [1234]
    assert fast.columns["raw"].quality[1234] == Quality.CLIPPED
    marked = slow.times[slow.columns["mean"].quality == Quality.CLIPPED]
    assert (marked - START) / 1e9 == pytest.approx([1.15, 1.25, 1.35], abs=1e-3)


@pytest.mark.parametrize(
    ("calibration", "one", "other", "degrees_per_volt", "expected"),
    [
        ({"scale": 72}, 355 / 72, 15 / 72, 72, 5),
        ({"scale": 108}, 535 / 108, 185 / 108, 108, 180),
        ({"scale": 108}, 4 / 108, 350 / 108, 108, 357),
        ({"points": [[0, 0], [5, 540]]}, 535 / 108, 185 / 108, 108, 180),
        ({"scale": 3 * np.pi / 5, "unit": "rad"}, 535 / 108, 185 / 108, 108, 180),
    ],
)
def test_a_direction_is_filtered_as_a_vector(calibration, one, other, degrees_per_volt, expected):
    volts = np.tile([one, other], 2000)
    _, filtered = joined(frames_of(volts, a={"rate_hz": 10, "kind": "direction", **calibration}), "a")
    assert filtered * degrees_per_volt == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(("scale", "offset"), [(108, 0), (135, -135), (108, 270)])
def test_the_simulated_540_output_jumps_only_at_its_ends(scale, offset):
    wrap = Wrap540.of(NiChannel(input="Dev1/ai0", kind="direction", scale=scale, offset=offset))
    pieces = [[300, 359, 1], [90, 179, 181, 90], [1, 359]]
    output = np.concatenate([wrap.follow((np.array(piece) - offset) % 360 / scale) for piece in pieces])
    assert output * scale + offset == pytest.approx([300, 359, 361, 450, 539, 181, 90, 1, 359])


def test_a_360_output_is_not_taken_for_540():
    assert Wrap540.of(NiChannel(input="Dev1/ai0", kind="direction", scale=72)) is None
