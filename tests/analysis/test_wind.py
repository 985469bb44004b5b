import doctest
import importlib
import math
import pkgutil

import numpy as np
import pytest
from scipy import integrate, stats

from scada import analysis
from scada.files.curve import read_curve
from tests.support import field_data


def test_every_public_function_is_documented_and_its_examples_run():
    assert all(getattr(analysis, name).__doc__ for name in analysis.__all__)
    modules = [
        importlib.import_module(each.name) for each in pkgutil.walk_packages(analysis.__path__, "scada.analysis.")
    ]
    results = [doctest.testmod(module) for module in modules]
    assert sum(each.attempted for each in results) and not sum(each.failed for each in results)


@pytest.mark.parametrize(("at_30_m", "exponent"), [(3.35, 0.1), (3.51, 1 / 7), (4.17, 0.3)])
def test_shear(at_30_m, exponent):
    assert analysis.shear_exponent([10, 30], [3, at_30_m], min_speed=0) == pytest.approx(exponent, abs=1e-3)
    assert np.isnan(analysis.shear_exponent([10, 30], [3, at_30_m]))


@pytest.mark.parametrize(("u", "v", "direction"), [(-1, 0, 0), (0, 1, 90), (1, 0, 180), (0, -1, 270), (-3, 4, 53.13)])
def test_gill_axes(u, v, direction):
    assert analysis.speed_and_direction(u, v)[1] == pytest.approx(direction, abs=0.01)


def test_north_is_centred_on_zero():
    rose = analysis.wind_rose([5] * 6, [345, 360, 0, 14.99, 15, 344.99])
    assert [sector.count for sector in rose] == [4, 1, *[0] * 9, 1]


def test_weibull_agrees_with_scipy_and_counts_calms_apart():
    speeds = stats.weibull_min.rvs(1.8, scale=7, size=2000, random_state=1)
    k, _, c = stats.weibull_min.fit(speeds, floc=0)
    fit = analysis.fit_weibull([*speeds, 0, 0, np.nan])
    assert (fit.k, fit.c, fit.calms) == (pytest.approx(k, rel=1e-4), pytest.approx(c, rel=1e-4), 2)
    grid = np.linspace(0.01, 40, 40_000)
    density = stats.weibull_min.pdf(grid, k, scale=c)
    assert fit.most_probable_speed() == pytest.approx(grid[density.argmax()], abs=0.01)
    assert fit.most_energy_speed() == pytest.approx(grid[(density * grid**3).argmax()], abs=0.01)
    assert fit.power_density() == pytest.approx(integrate.trapezoid(0.6125 * grid**3 * density, grid), rel=1e-3)
    assert analysis.fit_weibull([5, 5, 5]) is None


@pytest.mark.parametrize(("name", "kwh"), [("BergeyExcel10_8.9kW_7.csv", 13_863), ("Skystream3.7_2.1kW_3.7.csv", 3413)])
def test_annual_energy_of_certified_curves(name, kwh):
    assert analysis.annual_energy(*read_curve(field_data(f"curves/{name}")), 5).measured_kwh == pytest.approx(
        kwh, abs=1
    )


def test_no_energy_above_cut_out():
    speeds = np.arange(0.5, 40, 0.5)
    energy = analysis.annual_energy(speeds, np.full(len(speeds), 1000), 11, cut_out=20)
    below_cut_out = stats.rayleigh.cdf(20, scale=11 / math.sqrt(math.pi / 2))
    assert energy.extrapolated_kwh == pytest.approx(8760 * below_cut_out, rel=2e-3)
    assert energy.complete and not analysis.annual_energy(speeds[:20], np.full(20, 1000), 11).complete


def test_bins_are_centred_and_empty_ones_stay_empty():
    low, high = analysis.power_curve([4.75, 5.2, 5.24, 7], [90, 100, 110, 300], area_m2=4)
    assert (low.centre, low.count, low.power, low.std, high.centre) == (5, 3, 100, 10, 7)
    assert low.uncertainty == pytest.approx(10 / 3**0.5)
    assert high.cp == pytest.approx(300 / (0.5 * 1.225 * 4 * 343))


def test_completeness_needs_hours_and_every_bin():
    speeds = np.repeat(np.arange(2, 18, 0.5), 40)
    powers = np.minimum(speeds / 10, 1) ** 3 * 1000
    whole = analysis.completeness(analysis.power_curve(speeds, powers), 600, cut_in=3, rated_power=1000)
    assert whole.complete and whole.top_speed == pytest.approx(1.5 * 10 * 0.85 ** (1 / 3), abs=0.02)
    holed = analysis.completeness(analysis.power_curve(speeds[speeds != 7], powers[speeds != 7]), 600, 3, 1000)
    assert not holed.complete and holed.short_bins == [7]
    assert not analysis.completeness(analysis.power_curve(speeds, powers), 60, 3, 1000).complete


def test_normalisation_and_rotor_equivalent_speed():
    assert analysis.normalise(8, 100, 1.225 / 8) == pytest.approx((4, 100))
    assert analysis.normalise(8, 100, 1.225 / 2, "passive") == pytest.approx((8, 200))
    # The band beyond half the radius is 19.55 % of a disc.
    disc = (0.1955 * 6**3 + 0.609 * 8**3 + 0.1955 * 9**3) ** (1 / 3)
    assert analysis.rotor_equivalent_speed([60, 20, 40], [9, 6, 8], 40, 40) == pytest.approx(disc, rel=1e-4)


def test_two_anemometers():
    first = np.linspace(2, 12, 50)
    fit = analysis.compare_anemometers(first, 1.02 * first + 0.1)
    assert (fit.slope, fit.offset, fit.r_squared, fit.mean_difference) == pytest.approx((1.02, 0.1, 1, 0.24))
