"""The Trends page, in Chromium, against a store whose every sample the test knows."""

import re
import time
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

from scada.statistics.records import RecordSet, summarise
from scada.store.blocks import make_blocks, write_blocks
from scada.store.database import open_store
from scada.store.rows import write_records
from scada.times import iso, parse_time
from tests.support import recorded
from tests.support.history import T0, S, batch
from tests.support.keyboard import tab_to
from tests.support.recorded import ALARM_TIME, GAP, HOSTILE, VOLT_TIMES, VOLTS, served_history

TRACE = """name => [...document.querySelectorAll(".plot")].flatMap((plot) => plot.data)
    .filter((trace) => trace.name === name).flatMap(({ x, y }) => x.map((each, index) => [each, y[index]]))"""


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with served_history(tmp_path_factory.mktemp("trends")) as running:
        yield running


class Trends:
    def __init__(self, page, url):
        self.page, self._url = page, url
        self.chart = page.get_by_role("application", name="Trend chart")

    def open(self, channels, start_ns, end_ns):
        self.visit(f"channels={channels}&start={iso(start_ns)}&end={iso(end_ns)}")

    def visit(self, query=""):
        self.page.goto(f"{self._url}/trends?{query}")
        self.drawn()

    def drawn(self):
        expect(self.page.locator(".chart:not([aria-busy]) .plot svg").first).to_be_visible()

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
        self.drawn()

    def click(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()
        self.drawn()

    def query(self):
        return dict(parse_qsl(urlsplit(self.page.evaluate("location.href")).query))

    def span(self):
        return tuple(parse_time(self.query()[edge], None) for edge in ("start", "end"))

    def reading(self, channel):
        return self.page.locator(f'[data-channel="{channel}"] .reading')

    def runs(self, name):
        """Each unbroken stretch of a line, as rows of microseconds from the view's start and values."""
        points = np.array(self.page.evaluate(TRACE, name), float).reshape(-1, 2)
        pieces = np.split(points, np.flatnonzero(np.isnan(points[:, 0])) + 1)
        return [piece[:-1] for piece in pieces if len(piece)]


@pytest.fixture
def trends(page, served):
    return Trends(page, served[1].url)


def store_power(site, times, values):
    with open_store(site, create=False) as store, store.writing() as connection:
        write_blocks(connection, site.name, list(make_blocks(batch("meter", times, power=values), False)))


def test_the_keyboard_zooms_from_years_to_single_samples_and_the_url_keeps_the_view(page, trends):
    trends.visit()
    assert trends.query() == {"channels": "sonic.speed", "start": "all"}
    expect(page.locator(".period")).to_contain_text("2.05 years")
    # One record's peak, in a hundred thousand, is still drawn.
    (band,) = trends.runs("sonic.speed band")
    assert (band[:, 1].min(), band[:, 1].max()) == (recorded.OLD_LEAST, recorded.OLD_PEAK)

    page.get_by_label("Find a channel").focus()
    page.keyboard.type("volts")
    trends.press("Enter")
    tab_to(page, trends.chart)
    trends.press("]")
    expect(page.locator(".at")).to_have_text(f"At 2024-02-29 18:15:02 CST · high_wind raised: Gust {HOSTILE}")
    trends.press(*"+" * 34)
    start, end = trends.span()
    assert start <= ALARM_TIME <= end < start + S // 200

    def check_samples():
        (drawn,) = trends.runs("daq.volts")
        drawn = drawn[(drawn[:, 0] >= 0) & (drawn[:, 0] <= (end - start) // 1000)]
        inside = (start <= VOLT_TIMES) & (end + 1000 > VOLT_TIMES)
        assert 20 < inside.sum() < 35
        assert drawn[:, 0].tolist() == ((VOLT_TIMES[inside] - start) // 1000).tolist()
        assert drawn[:, 1] == pytest.approx(VOLTS[inside], abs=1e-3)
        return inside.sum()

    count = check_samples()
    trends.press("Shift+ArrowLeft")
    expect(page.locator(".at")).to_have_text("At 2024-02-29 18:15:01.999857 CST")
    expect(trends.reading("daq.volts")).to_have_text(f"{VOLTS[13_999]:.3f} V")

    page.reload()
    trends.drawn()
    assert trends.span() == (start, end)
    check_samples()
    expect(trends.reading("daq.volts")).to_contain_text(f"{count} single samples")
    expect(page.get_by_role("figure")).to_have_count(2)
    assert not page.locator("main img, main b").count()


def test_a_gap_stays_a_gap_at_every_zoom(trends):
    trends.open("sonic.speed", T0 + 300 * S, T0 + 1500 * S)
    expect(trends.reading("sonic.speed")).to_contain_text("from samples")
    before, after = trends.runs("sonic.speed")
    assert (before[-1, 0], after[0, 0]) == pytest.approx((310e6, 330e6), abs=2.5e6)
    assert len(trends.runs("sonic.speed band")) == 2

    trends.open("sonic.speed", T0 + 600 * S, T0 + 640 * S)
    before, after = trends.runs("sonic.speed")
    assert (before[-1].tolist(), after[0].tolist()) == (pytest.approx([9.5e6, 4.95]), [30e6, 7])

    # The minute around it has a record, which must not stand in for samples that never were.
    trends.open("sonic.speed", GAP[0] + 5 * S, GAP[1] - 5 * S)
    expect(trends.reading("sonic.speed")).to_have_text("no data in this range")
    assert not trends.runs("sonic.speed")


def test_records_stand_in_where_samples_are_not_kept(trends):
    trends.open("sonic.speed", T0 - 1200 * S, T0 + 300 * S)
    expect(trends.reading("sonic.speed")).to_contain_text("where none are kept, records")
    (line,) = trends.runs("sonic.speed")
    assert set(line[line[:, 0] < 1190e6, 1]) == {recorded.OLD_MEAN}
    assert np.ptp(line[line[:, 0] > 1210e6, 1]) > 5


def test_a_capture_is_drawn_among_the_records_of_its_waveform(served):
    site, service = served
    start = T0 + 7200 * S
    times = start + np.arange(120 * 7000) * S // 7000
    records = summarise(times, np.full(len(times), 5.0), "other", 7000, 60 * S)
    capture = batch("daq", times[70_000:77_000], volts=np.full(7000, 8.0))
    with open_store(site, create=False) as store, store.writing() as connection:
        write_records(connection, site.name, RecordSet(60, {"daq.volts": records}), "keep", roll_up=False)
        write_blocks(connection, site.name, list(make_blocks(capture, True)), settled=True)

    def trend(first_ns, last_ns):
        return service.get("/trend", channels="daq.volts", start=iso(first_ns), end=iso(last_ns), points=121)

    assert trend(start, start + 120 * S)["columns"]["daq.volts.mean"] == [5] * 10 + [8] + [5] * 109
    inside = trend(start + 10 * S, start + 10 * S + S // 100)
    assert inside["single_samples"]
    assert inside["columns"]["daq.volts.mean"] == [8] * 70


def test_buttons_and_the_pointer_move_all_panels_together(page, trends):
    trends.open("sonic.speed,sonic.direction", T0, T0 + 1200 * S)
    expect(page.locator(".limit")).to_have_text("high_wind: above 11 m/s")
    assert page.get_by_role("figure").first.evaluate("plot => plot.layout.shapes.map((line) => line.y0)") == [11]
    expect(page.get_by_role("group", name="Events in this range")).to_contain_text(HOSTILE)
    mark, area = page.locator(".mark").bounding_box(), page.locator(".area").bounding_box()
    assert (mark["x"] + mark["width"] / 2 - area["x"]) / area["width"] == pytest.approx(902 / 1200, abs=0.005)

    for name, first, last in [("Zoom in", 300, 900), ("Later", 600, 1200), ("Back to the last view", 300, 900)]:
        trends.click(name)
        assert trends.span() == (T0 + first * S, T0 + last * S)
    for panel in page.get_by_role("figure").all():
        assert panel.evaluate("plot => plot.layout.xaxis.range") == [0, 600e6]
        expect(panel.locator(".xtick").first).to_have_text(re.compile("18:0[56]"))

    plot = page.get_by_role("figure").first.bounding_box()
    page.mouse.move(area["x"] + area["width"] / 4, plot["y"] + 50)
    page.mouse.down()
    page.mouse.move(area["x"] + area["width"] / 2, plot["y"] + 50)
    page.mouse.up()
    assert [(edge - T0) / S for edge in trends.span()] == pytest.approx([450, 600], abs=2)

    trends.click("Remove sonic.direction")
    expect(page.get_by_role("figure")).to_have_count(1)
    expect(page.get_by_role("checkbox", name="sonic.direction")).not_to_be_checked()
    page.get_by_role("link", name="Get the data").click()
    expect(page.get_by_label("Text to copy")).to_contain_text("/samples?channels=sonic.speed&start=2024-03-01T00:07")


def test_the_repeated_hour_of_autumn_is_drawn_twice(page, trends):
    trends.visit("channels=sonic.speed&start=2023-11-05T00:00&end=2023-11-05T06:00")
    expect(page.locator(".period")).to_have_text("2023-11-05 00:00:00 CDT to 2023-11-05 06:00:00 CST · 7 h")
    assert page.locator(".xtick").all_text_contents().count("01:00") == 2


def test_a_live_view_takes_in_new_samples_until_it_is_stopped(page, trends, served):
    now = time.time_ns()
    store_power(served[0], now - np.arange(20, 10, -1) * S, np.full(10, 100.0))
    trends.visit("channels=meter.power&start=-10min")
    expect(trends.reading("meter.power")).to_contain_text("100 W · 10 single samples")
    store_power(served[0], now - np.arange(10, 0, -1) * S, np.full(10, 700.0))
    expect(trends.reading("meter.power")).to_contain_text("100 to 700 W")

    trends.click("Zoom out")
    assert trends.query()["start"] == "-20min"
    trends.click("Live")
    expect(page.get_by_role("button", name="Live")).to_have_attribute("aria-pressed", "false")
    assert np.diff(trends.span()) == 1200 * S


def test_a_failed_request_is_explained_and_made_again(page, trends, console):
    console.allow("net::ERR_")
    trends.open("sonic.speed", T0, T0 + 20 * S)
    page.route("**/api/v1/trend?*", lambda route: route.abort())
    trends.click("Later")
    expect(page.get_by_text("The server does not answer.")).to_be_visible()
    assert not trends.runs("sonic.speed")
    page.unroute("**/api/v1/trend?*")
    expect(trends.reading("sonic.speed")).to_contain_text("5 to 6.95 m/s")
    expect(page.get_by_text("The server does not answer.")).to_be_hidden()


def test_a_wrong_link_is_explained(page, trends):
    trends.visit("channels=sonic.speed,<b>nothing</b>&start=yesterday")
    expect(page.get_by_text("There is no channel <b>nothing</b> here.")).to_be_visible()
    expect(page.get_by_text("not two times in order")).to_be_visible()
    assert trends.runs("sonic.speed")
    page.get_by_role("button", name="Untick all").click()
    expect(page.get_by_text("Choose a channel to see its trend.")).to_be_visible()
