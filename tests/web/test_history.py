"""Tables over REST and from `scada export`, each opened by a reader that did not write it."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import loadmat

from scada.events import Event
from scada.store import entries
from tests.support import make_site
from tests.support.history import DAQ, SONIC, T0, S, Station, batch, rest
from tests.support.service import scada

SPEED = np.round(8 + np.sin(np.arange(7200) / 50), 3)
SPEED[100], SPEED[5000] = np.nan, 30.0
DIRECTION = np.tile([350.0, 20.0], 3600)
KEPT = np.r_[0:2400, 3600:7200]
TIMES = T0 + np.arange(7200) * S // 2
FORMULA = '=HYPERLINK("x")'


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """An hour at 2 Hz, with one bad sample, one peak, and a gap from minute 20 to 30."""
    site = make_site(tmp_path_factory.mktemp("history"), SONIC + DAQ, timezone="America/Chicago")
    with Station(site) as station:
        station.recorder.note(entries.event_entry(Event(T0, "audit", "brake", "accepted", FORMULA, user="@ann")))
        station.record(batch("sonic", TIMES[KEPT], speed=SPEED[KEPT], direction=DIRECTION[KEPT]), at=T0 + 3610 * S)
        station.store_all()
    return site


@pytest.fixture(scope="module")
def client(site):
    with rest(site) as client:
        yield client


def from_mat(file):
    content = loadmat(file, simplify_cells=True)
    assert content["units"]["sonic_speed"] == "m/s" and content["simulated"]
    return pd.DataFrame(
        {"time": pd.to_datetime(content["time"], unit="s"), "sonic.speed": content["data"]["sonic_speed"]}
    )


def from_json(file):
    content = json.load(file)
    return pd.DataFrame({"time": content["time"], **content["columns"]})


READERS = {"csv": pd.read_csv, "parquet": pd.read_parquet, "xlsx": pd.read_excel, "mat": from_mat, "json": from_json}


def check_samples(frame):
    assert pd.to_datetime(frame["time"], utc=True).dt.as_unit("ns").astype("int64").tolist() == TIMES[KEPT].tolist()
    np.testing.assert_array_equal(frame["sonic.speed"], SPEED[KEPT])


@pytest.mark.parametrize("kind", READERS)
def test_each_format_opens_with_equal_values(client, kind):
    check_samples(READERS[kind](io.BytesIO(client.get(f"/samples?channels=sonic.speed&format={kind}").content)))


def test_the_command_writes_the_same(site, tmp_path):
    scada("export", site.path, "--table", "samples", "--channels", "sonic", "-o", tmp_path / "all.parquet")
    check_samples(frame := pd.read_parquet(tmp_path / "all.parquet"))
    assert frame.attrs["units"]["sonic.speed"] == "m/s"


def test_quality_local_time_and_a_range_in_the_sites_time(client):
    span = {"start": "2024-02-29T18:00:49.5", "end": "2024-02-29T18:00:50.5"}
    table = client.read("/samples", channels="sonic.speed", quality=True, local_time=True, **span)
    assert table["local_time"] == ["2024-02-29T18:00:49.500000-06:00", "2024-02-29T18:00:50.000000-06:00"]
    assert table["columns"]["sonic.speed"] == [SPEED[99], None]
    assert [each.split(":")[0] for each in table["columns"]["sonic.speed.quality"]] == ["good", "bad"]


@pytest.mark.parametrize(("route", "mean"), [("/samples", ""), ("/statistics", ".mean")])
def test_resampling_is_right_for_directions_and_deviations(client, route, mean):
    columns = client.read(route, channels="sonic", resample="1h")["columns"]
    assert columns["sonic.speed.std"] == pytest.approx([np.nanstd(SPEED[KEPT], ddof=1)])
    assert columns[f"sonic.direction{mean}"] == pytest.approx([5])


@pytest.mark.parametrize(
    ("end", "points"), [("2024-03-01T01:00Z", 2000), ("2024-03-01T01:00Z", 30), ("2034-01-01", 99)]
)
def test_a_trend_keeps_peaks_and_gaps_in_every_tier(client, end, points):
    table = client.read("/trend", channels="sonic.speed", start="2024-03-01T00:00Z", end=end, points=points)
    highest = table["columns"]["sonic.speed.max"]
    assert max(filter(None, highest)) == 30 and len(highest) <= 2 * points
    in_gap = [value for time, value in zip(table["time"], highest, strict=True) if "00:21" <= time[11:16] <= "00:27"]
    assert not any(in_gap) and (in_gap or end > "2030")


def test_text_stays_text_in_spreadsheets(client):
    assert pd.read_csv(io.BytesIO(client.get("/events?format=csv").content))["message"][0] == f"'{FORMULA}"
    row = openpyxl.load_workbook(io.BytesIO(client.get("/events?format=xlsx").content)).active[2]
    assert [cell.data_type for cell in row if cell.value == FORMULA] == ["s"]


@pytest.mark.parametrize(
    ("query", "status", "advice"),
    [
        ("/samples?channels=sonic.sped", 404, "sonic.speed"),
        ("/samples?start=yesterday", 400, "2026-|ISO|-24h"),
        ("/samples?start=2024-03-02&end=2024-03-01", 400, "before|after"),
        ("/statistics?period=7s", 400, "1min"),
        ("/analysis/wind?strat=-1h", 400, "did you mean start"),
        ("/statistics?site=other", 404, "test"),
    ],
)
def test_a_mistake_gets_a_problem_document_with_advice(client, query, status, advice):
    reply = client.get(query)
    assert (reply.status_code, reply.headers["content-type"]) == (status, "application/problem+json")
    assert any(each in reply.json()["detail"] for each in advice.split("|"))


def test_a_request_past_the_size_limit_is_refused_at_once(tmp_path):
    site = make_site(tmp_path, DAQ)
    with Station(site) as station:
        station.record(batch("daq", T0 + np.arange(600_000) * 10**6, volts=np.zeros(600_000)))
        station.store_all()
    with rest(site) as client:
        reply = client.get("/samples?channels=daq&format=xlsx")
        assert reply.status_code == 413 and "shorten the range" in reply.json()["detail"]
        assert client.get("/samples?channels=daq&format=csv").text.count("\n") == 600_001
