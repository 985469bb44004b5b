import re
from datetime import datetime

import numpy as np
import pytest

from scada.site.templates import calumet_text
from tests.support import wait_for
from tests.support.hardware import Hardware, served_site
from tests.support.service import running_site

FLOWS = {"generator": "generator_power", "rectifier": "dc_power", "dc_link": "inverter_input", "grid": "power"}


def test_features_over_the_wire_agree_with_the_simulators_power_flows(tmp_path):
    tables = re.findall(r"(?s)\[(?:devices\.daq1|electrical\.\w+)\].*?\n\n", calumet_text(simulated=True))
    site = served_site(tmp_path, "".join(tables).replace("31763", "NI_PORT") + "[simulation]\nturbulence = 0.03")
    with Hardware(site) as hardware, running_site(site) as service:
        wait_for(lambda: len(service.api.get("/samples?channels=grid.power").json().get("time", [])) >= 5, "features")
        table = service.get("/samples", channels=",".join(f"{group}.power" for group in FLOWS))

        async def true_power(signal, stamp):
            second = datetime.fromisoformat(stamp).timestamp() + np.linspace(-0.5, 0.5, 50)
            return hardware.rig.world.read(signal, second).mean()

        for group, signal in FLOWS.items():
            expected = [hardware.call(true_power(signal, stamp)) for stamp in table["time"][:4]]
            assert table["columns"][f"{group}.power"][:4] == pytest.approx(expected, rel=0.01) and min(expected) > 50
