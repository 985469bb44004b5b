import subprocess
import sys

import pytest
from pydantic import ValidationError

from drivers.ni.settings import NiSettings
from scada.errors import UserError
from tests.support import make_site

SIXTEEN = {f"c{n}": {"input": f"Dev1/ai{n}"} for n in (*range(8), *range(16, 24))}


def one(**keys):
    return {"channels": {"a": {"input": "Dev1/ai0", **keys}}}


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        (one(input="Dev1/ai8"), "minus pin of ai0"),
        (one(input="Dev1/ai31"), "minus pin of ai23"),
        (one(input="Dev1/ai32"), "ai0 to ai7 and ai16 to ai23"),
        (one(input="Dev1/ai0:15"), "not one analog input"),
        (one(input="ai0"), "Dev1/ai0"),
        (one(range_v=2), "10, 5, 1 or 0.2"),
        (one(writable=True), "cannot be written"),
        (one(rate_hz=8000), "7000 or less"),
        (one(rate_hz=3000), "rate_hz = 3500"),
        (one(rate_hz=1, unit="deg"), 'kind = "direction"'),
        (one(kind="direction", points=[[0, 0], [1, 360], [2, 0]]), "flat line"),
        ({"channels": SIXTEEN, "rate_hz": 15626}, "rate_hz = 15625 or less"),
        ({"channels": {"a": {"input": "Dev1/ai0"}, "b": {"input": "Dev10/ai1"}}}, "its own"),
        ({"channels": {"a": {"input": "Dev1/ai0"}, "b": {"input": "Dev1/AI0", "range_v": 5}}}, "same range_v"),
        (one() | {"timeout": "100ms"}, '"0.2s" or more'),
        (one() | {"grpc": "http://daq"}, "host:port"),
    ],
)
def test_mistakes_say_what_to_write(keys, advice):
    with pytest.raises(ValidationError, match=advice):
        NiSettings(driver="ni", **keys)


def test_a_shared_input_counts_once_towards_the_modules_limit():
    channels = SIXTEEN | {"slow": {"input": "Dev1/ai3", "rate_hz": 25}}
    assert len(NiSettings(driver="ni", rate_hz=15625, channels=channels).scan_list()) == 16


@pytest.mark.parametrize(("given", "address"), [("localhost", "localhost:31763"), ("[::1]:5", "[::1]:5")])
def test_the_port_defaults_to_that_of_nis_server(given, address):
    assert NiSettings(driver="ni", grpc=given, **one()).grpc == address


def test_a_module_of_slow_channels_is_given_time_to_fill_its_filter():
    settings = NiSettings(driver="ni", **one(rate_hz=0.1))
    assert settings.deadline_s() > 30 and settings.stale_s() > 25


def test_a_simulated_site_cannot_reach_the_local_driver(tmp_path):
    with pytest.raises(UserError, match="set grpc"):
        make_site(tmp_path, '[devices.daq]\ndriver = "ni"\nchannels.a = { input = "Dev1/ai0" }')


def test_the_event_loop_imports_no_heavy_library():
    code = "import sys, drivers.ni.driver; print(sorted({'nidaqmx', 'grpc', 'scipy'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
