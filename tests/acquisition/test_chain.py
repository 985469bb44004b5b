import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import Column, Frame, Quality
from scada.acquisition.chain import Chain
from scada.store.codec import decode_block, encode_block
from tests.support import make_site
from tests.support.history import DAQ, SONIC, T0, S


def run(site, *frames):
    kept, watched = [], []
    chain = Chain(site, kept.append, watched.append)
    for device, frame in frames:
        chain.accept(device, frame)
    chain.flush()
    return kept, watched


def column(batches, name, part):
    return np.concatenate([getattr(each.signals[name], part) for each in batches if name in each.signals])


def frame(start=0, backfill=False, **columns):
    size = len(next(iter(columns.values())))
    values = {name: Column(np.array(each, float)) for name, each in columns.items()}
    return Frame(T0 + (start + np.arange(size)) * S, values, backfill)


def test_each_column_of_counts_is_scaled_by_its_own_polynomial_beside_floats(tmp_path):
    tables = """
    channels.cubic = { input = "Dev1/ai1", scale = 2, offset = -1, range = [-100, 100] }
    channels.floats = { input = "Dev1/ai2", scale = 10 }
    channels.vane = { input = "Dev1/ai3", kind = "direction", unit = "deg", offset = 350, rate_hz = 10 }
    """
    counts = np.array([-2, 0, 4], np.int16)
    columns = {
        "volts": Column(counts, np.array([0, 4, 0], np.uint8), (0.5, 3.0)),
        "floats": Column(np.array([1.0, 2, 3])),
        "cubic": Column(counts.astype(np.int32), polynomial=(1.0, 0.0, 0.5, 1.0)),
        "vane": Column(counts, polynomial=(0.0, 5.0)),
    }
    (kept,), _ = run(make_site(tmp_path, DAQ + tables), ("daq", Frame(T0 + np.arange(3), columns)))
    assert [(name, each.values.tolist(), each.quality.tolist()) for name, each in kept.signals.items()] == [
        ("daq.volts", [-5.5, 0.5, 12.5], [0, 4, 0]),
        ("daq.floats", [10, 20, 30], [0, 0, 0]),
        ("daq.cubic", [-11, 1, 145], [0, 0, Quality.OUT_OF_RANGE]),
        ("daq.vane", [340, 350, 10], [0, 0, 0]),
    ]
    for name, stored in decode_block("daq", encode_block(kept)).signals.items():
        assert stored.values.tolist() == kept.signals[name].values.tolist()


@pytest.mark.parametrize(
    ("values", "polynomial", "expected"),
    [
        (np.array([1, 2], np.uint16), np.array([1, 2], np.float32), [3, 5]),
        (np.array([1, 2], ">i4"), [1, 2], [3, 5]),
        (np.array([1, 2], np.int16), (5.0,), [5, 5]),
        (np.array([True, False]), (1.0, 2.0), [3, 1]),
        (np.array([np.nan, 2]), (1.0, 2.0), [np.nan, 5]),
    ],
)
def test_counts_as_another_driver_might_give_them(tmp_path, values, polynomial, expected):
    columns = {"volts": Column(np.tile(values, 10), polynomial=polynomial)}
    (kept,), _ = run(make_site(tmp_path, DAQ), ("daq", Frame(T0 + np.arange(20), columns)))
    for each in (kept, decode_block("daq", encode_block(kept))):
        np.testing.assert_array_equal(each.signals["daq.volts"].values, expected * 10)
        np.testing.assert_array_equal(each.signals["daq.volts"].usable, np.isfinite(expected * 10))


def test_checks_flag_and_never_alter(tmp_path):
    site = make_site(tmp_path, SONIC + 'channels.speed = { stuck = "2s" }')
    speeds = [1, 5, 5, 5, 5, 0, 0, 0, 0, 300, np.nan]
    kept, _ = run(site, ("sonic", frame(speed=speeds, direction=[0, 360, 361, *[90] * 8])))
    np.testing.assert_array_equal(column(kept, "sonic.speed", "values"), speeds)
    good, stuck, calm = Quality.GOOD, Quality.STUCK, Quality.CALM
    assert list(column(kept, "sonic.speed", "quality")) == [
        *(good, good, good, stuck, stuck, good, good, good, good, Quality.OUT_OF_RANGE, Quality.MISSING)
    ]
    assert list(column(kept, "sonic.direction", "quality")[:6]) == [good, good, Quality.OUT_OF_RANGE, good, good, calm]


@pytest.fixture(scope="module")
def spiky(tmp_path_factory):
    return make_site(tmp_path_factory.mktemp("site"), SONIC + 'channels.speed = { spike = true, stuck = "3s" }')


@given(st.lists(st.integers(1, 199), max_size=40))
def test_short_spikes_are_flagged_and_a_gust_is_not_however_frames_are_cut(spiky, cuts):
    speeds = 8 + 0.1 * np.random.default_rng(1).standard_normal(200)
    speeds[[50, 80, 81, 82]] += 9
    speeds[120:124] += 9
    speeds[170:176] = 8
    edges = sorted({0, 200, *cuts})
    frames = [("sonic", frame(first, speed=speeds[first:end])) for first, end in itertools.pairwise(edges)]
    kept, watched = run(spiky, *frames)
    quality = column(kept, "sonic.speed", "quality")
    assert np.flatnonzero(quality == Quality.SPIKE).tolist() == [50, 80, 81, 82]
    assert np.flatnonzero(quality == Quality.STUCK).tolist() == [173, 174, 175]
    np.testing.assert_array_equal(column(kept, "sonic.speed", "values"), speeds)
    assert len(watched) == len(frames), "protection gets each frame at once"


def test_a_direction_offset_wraps(tmp_path):
    site = make_site(tmp_path, SONIC + "channels.direction = { offset = 220 }")
    kept, _ = run(site, ("sonic", frame(direction=[100, 200])))
    assert list(column(kept, "sonic.direction", "values")) == [320, 60]


def test_the_published_crosstalk_example(tmp_path):
    matrix = [
        (5845, 7.558, -66.16, 28.61),
        (-2513, 20650, 8.9, -280.3),
        (-24.23, 17, 2104, 19.26),
        (584.6, 312.7, -35.63, 20470),
    ]
    tables = '[devices.g]\ndriver = "file"\n' + "".join(f"channels.b{i} = {{ column = {i + 1} }}\n" for i in range(4))
    tables += "[calculated.loads]\n"
    for i, row in enumerate(matrix):
        formula = " + ".join(f"{term} * g.b{j}" for j, term in enumerate(row))
        tables += f'channels.l{i} = {{ formula = "{formula}" }}\n'
    kept, _ = run(make_site(tmp_path, tables), ("g", frame(b0=[0.3141], b1=[1.0329], b2=[-0.0223], b3=[1.9291])))
    loads = [column(kept, f"loads.l{i}", "values")[0] for i in range(4)]
    assert loads == pytest.approx([1900, 20000, 0, 40000], abs=5)


def test_quality_flows_into_results_and_other_devices_count_only_while_fresh(tmp_path):
    site = make_site(
        tmp_path,
        SONIC + 'channels.speed = { stuck = "1s" }\n' + SONIC.replace("sonic]", "other]")
        + '[calculated.c]\nchannels.ratio = { formula = "sonic.speed / other.speed" }\n'
        + 'channels.twice = { formula = "2 * c.ratio" }',
    )  # fmt: skip
    kept, watched = run(
        site,
        ("other", frame(1, speed=[2])),
        ("sonic", frame(speed=[4, 4, np.nan, 6, 8, 8])),
        ("sonic", frame(speed=[9], backfill=True)),
    )
    good, doubtful, bad = Quality.GOOD, Quality.STUCK, Quality.BAD_INPUT
    assert list(column(kept, "c.twice", "quality")) == [good, doubtful, bad, good, bad, bad]
    assert list(column(kept, "c.twice", "values")[[0, 1, 3]]) == [4, 4, 6]
    assert all(each.live for each in watched) and not kept[-1].live
