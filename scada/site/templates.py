"""Calumet's site file and its simulated twin, which are one template.

There, `key = real  # simulated: other` gives a key two values, and `# simulated: line` is a line of the twin alone.
"""

import re

from scada.resources import data_folder


def calumet_text(*, simulated: bool) -> str:
    text = (data_folder("config") / "calumet.toml").read_text(encoding="utf-8")
    if not simulated:
        return re.sub(r"(?m)^# simulated: .*\n|  # simulated: .*$", "", text)
    text = re.sub(r"(?m)^(\w+ = ).*  # simulated: (.*)$", r"\1\2", text)
    return "# SIMULATED: start the devices with `scada sim FILE --mail`.\n" + re.sub(r"(?m)^# simulated: ", "", text)
