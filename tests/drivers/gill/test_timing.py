import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.gill.timing import HostClock, Stamper

US, MS, S = 10**3, 10**6, 10**9
T0 = 1_800_000_000 * S


def stamp_each(rate_hz, arrivals):
    stamper = Stamper(rate_hz)
    instants, counts = np.unique(np.asarray(arrivals) // US * US, return_counts=True)
    return np.concatenate([stamper.stamp(int(n), int(at)) for at, n in zip(instants, counts, strict=True)])


def test_a_burst_is_stamped_backwards_from_its_arrival():
    assert Stamper(1).stamp(1666, T0).tolist() == list(range(T0 - 1665 * S, T0 + 1, S))


def test_a_burst_never_reaches_back_over_stored_samples():
    assert Stamper(1, last=T0 - S).stamp(4, T0).tolist() == [T0 - 750 * MS, T0 - 500 * MS, T0 - 250 * MS, T0]


def test_a_stored_sample_in_the_future_does_not_hold_stamps_there():
    assert Stamper(1, last=T0 + 3600 * S).stamp(1, T0).tolist() == [T0]


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from([0.25, 1, 20, 32]),
    st.lists(
        st.tuples(st.sampled_from([1, 1, 2, 95, 5000]), st.sampled_from([0, US, MS, 50 * MS, S, 9 * S]), st.booleans()),
        min_size=1,
        max_size=30,
    ),
)
def test_stamps_increase_by_whole_microseconds_and_are_never_delivered_early(rate_hz, bursts):
    stamper, now, stamps = Stamper(rate_hz), T0, []
    for count, pause, continues in bursts:
        arrival = now = now + pause
        now += round(stamper.shortfall_s(count, arrival) * S)
        stamps.append(stamper.stamp(count, arrival, continues=continues))
        assert len(stamps[-1]) == count and stamps[-1][-1] <= now
    assert np.all(np.diff(np.concatenate(stamps) // US) > 0)


@pytest.mark.parametrize(("rate_hz", "jitter_ms"), [(1, 400), (20, 16), (20, 70), (32, 30)])
@pytest.mark.parametrize("drift", [-1e-3, 0, 1e-3])
def test_jitter_and_stalls_leave_no_gust_window_too_long(rate_hz, jitter_ms, drift):
    period = S / rate_hz
    sent = T0 + np.round(np.arange(6000) * period * (1 + drift)).astype(np.int64)
    arrivals = sent + np.random.default_rng(1).integers(0, jitter_ms * MS, len(sent))
    arrivals[3000] = sent[3000] + 5 * S + round(period / 2)  # the host stalls, and the backlog comes at once
    arrivals = np.maximum.accumulate(arrivals)
    stamps, window = stamp_each(rate_hz, arrivals), 3 * rate_hz
    assert np.all(stamps <= arrivals)
    assert (stamps[window:] - stamps[:-window]).max() < 3 * S + period / 2
    assert np.abs(stamps - sent).max() <= jitter_ms * MS
    assert np.percentile(np.abs(np.diff(stamps) - period), 90) < 0.01 * period


@pytest.mark.parametrize(("rate_hz", "lost"), [(1, 1), (20, 1), (20, 3), (20, 200)])
def test_frames_lost_without_trace_leave_one_gap(rate_hz, lost):
    period = S // rate_hz
    sent = np.delete(T0 + np.arange(500) * period, range(100, 100 + lost))
    stamps = stamp_each(rate_hz, sent)
    assert [step for step in np.diff(stamps) if step > 1.01 * period] == [pytest.approx((lost + 1) * period, rel=0.05)]
    assert stamps[-1] == sent[-1]


def test_a_unit_faster_than_its_setting_is_stamped_at_arrival():
    arrivals = T0 + np.arange(100) * 50 * MS
    assert stamp_each(1, arrivals).tolist() == arrivals.tolist()


def stamps_across(step):
    """A minute at 20 Hz, with the host's clock stepped after 5 s; the stamps and that clock."""
    steady = np.arange(1200) * 50 * MS
    wall = T0 + steady + np.where(steady >= 5 * S, step, 0)
    clock, stamper = HostClock(iter(wall.tolist()).__next__, iter(steady.tolist()).__next__), Stamper(20)
    return np.concatenate([stamper.stamp(1, clock.now()) for _ in steady]), wall


def test_a_small_step_back_is_absorbed():
    stamps, wall = stamps_across(-1500 * MS)
    assert np.diff(stamps).min() >= 47 * MS
    assert stamps[-1] == wall[-1]


@pytest.mark.parametrize("step", [-3600 * S, -3 * S, 3600 * S])
def test_a_large_step_is_followed_at_once(step):
    stamps, wall = stamps_across(step)
    assert stamps.tolist() == wall.tolist()
