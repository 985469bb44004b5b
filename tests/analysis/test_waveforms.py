import math

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from scada import analysis

RATE = 7000.35
TIME = np.arange(7000) / RATE


@given(st.floats(5, 120), st.floats(-0.1, 0.1), st.floats(0, 2 * math.pi), st.floats(0, 1.2))
@example(5.0, 0.1, 0.3, 0.5)
@example(5.0, -0.1, 3.0, 0.5)
@example(120.0, 0.1, 1.0, 0.0)
def test_three_phase_features_off_the_grid_and_with_changing_speed(frequency, change, start, lag):
    """The frequency changes by up to 10 % within the second, and the multiplexer reads currents late."""
    noise = np.random.default_rng(0).normal(0, 0.03, (3, 7000))

    def angle(seconds):
        turns = frequency * (seconds + change * (seconds - 0.5) ** 2 / 2)
        return 2 * np.pi * (turns - np.arange(3)[:, None] / 3) + start

    volts = 100 * 2**0.5 * (np.sin(angle(TIME)) + 0.04 * np.sin(5 * angle(TIME))) + noise
    late = angle(TIME + 0.5 / RATE) - lag
    amps = [analysis.deskew(each, 0.5) for each in 2 * 2**0.5 * (np.sin(late) + 0.2 * np.sin(7 * late))]
    found = analysis.ac_features(volts, amps, RATE)
    assert found["voltage"] == pytest.approx(100 * math.hypot(1, 0.04), rel=0.002)
    assert found["current"] == pytest.approx(2 * math.hypot(1, 0.2), rel=0.002)
    assert found["power"] == pytest.approx(600 * math.cos(lag), rel=0.002)
    assert found["frequency"] == pytest.approx(frequency, abs=0.02)
    assert (found["voltage_thd"], found["current_thd"]) == pytest.approx((0.04, 0.2), abs=0.001)
    assert found["voltage_unbalance"] < 0.001


def test_unbalance_is_negative_over_positive_sequence():
    phases = 2 * np.pi * (47.3 * TIME - np.arange(3)[:, None] / 3)
    volts = np.array([[1.0], [1.0], [0.7]]) * np.sin(phases)
    assert analysis.ac_features(volts, volts, RATE)["voltage_unbalance"] == pytest.approx(0.1 / 0.9, rel=1e-3)


@pytest.mark.parametrize("signal", [np.zeros(7000), np.sin(2 * np.pi * 60 * TIME) * (TIME < 0.5), np.sin(4 * TIME)])
def test_no_steady_cycles_give_no_frequency(signal):
    noise = np.random.default_rng(0).normal(0, 0.001, 7000)
    assert analysis.ac_features(signal + noise, noise, RATE, 0.05).keys() == {
        "voltage",
        "current",
        "power",
        "apparent_power",
    }


def test_vibration_of_a_tone_and_of_noise():
    found = analysis.vibration_features(9.81 + 2 * np.sin(2 * np.pi * 31.7 * TIME), RATE)
    velocity = 1000 * 2**0.5 / (2 * np.pi * 31.7)
    assert found == pytest.approx(
        {"rms": 2**0.5, "peak": 2, "crest": 2**0.5, "kurtosis": 1.5, "velocity": velocity}, rel=0.01
    )
    assert analysis.vibration_features(np.random.default_rng(0).normal(size=70_000), RATE)["kurtosis"] == pytest.approx(
        3, abs=0.1
    )


@pytest.mark.parametrize("per_rev", [1, 10])
def test_orders_hold_while_the_rotor_speeds_up(per_rev):
    seconds = np.arange(56_000) / RATE
    angle = 2 * np.pi * (1.7 * seconds + 0.03 * seconds**2)
    shaft = np.sin(per_rev * angle) if per_rev > 1 else 5.0 * (angle % (2 * np.pi) < 0.5)
    signal = (
        0.2 * np.cos(angle) + 0.05 * np.sin(2 * angle) + 0.3 * np.cos(3 * angle) + np.sin(2 * np.pi * 900 * seconds)
    )
    edges = analysis.shaft_edges(shaft, 0.5, alternating=per_rev > 1)
    amplitudes = analysis.order_amplitudes(analysis.resample_to_angle(signal, edges, per_rev), [1, 2, 3, 4])
    assert amplitudes == pytest.approx([0.2, 0.05, 0.3, 0], abs=0.003)


def test_rainflow_gives_the_worked_example_of_astm_e1049():
    ranges, cycles = analysis.rainflow_counts([-2, -1, 1, 1, -3, 5, -1, 3, -4, 0, 4, -2])
    assert dict(zip(ranges, cycles, strict=True)) == {3: 0.5, 4: 1.5, 6: 0.5, 8: 1.0, 9: 0.5}
    damage = 0.5 * 3**4 + 1.5 * 4**4 + 0.5 * 6**4 + 8**4 + 0.5 * 9**4
    assert analysis.damage_equivalent_load(ranges, cycles, 4, 10) == pytest.approx((damage / 10) ** 0.25)


def test_the_spectrum_holds_the_signals_power():
    frequency, psd = analysis.spectrum(3 * np.sin(2 * np.pi * 410 * TIME), RATE, 1024)
    assert psd.sum() * frequency[1] == pytest.approx(4.5, rel=0.01)
    assert frequency[psd.argmax()] == pytest.approx(410, abs=4)
