"""Reads a reference power curve: a table with a column of wind speeds and one of powers."""

from pathlib import Path

import numpy as np

from drivers.frame import Floats
from scada.analysis.arrays import complete
from scada.errors import UserError
from scada.files.guess import guess_channels
from scada.files.numbers import NumberReader
from scada.files.reader import read_bytes, read_sheet
from scada.site.units import conversion


def read_curve(path: Path) -> tuple[Floats, Floats]:
    """Speeds in m/s and powers in W, in order of speed."""
    try:
        sheet = read_sheet(read_bytes(path))
        first = {guess.kind: guess for guess in reversed(guess_channels(sheet, [], records=False))}
        if "wind_speed" not in first or "power" not in first or not first["power"].unit:
            raise UserError('it needs headers such as "Wind speed [m/s]" and "Power [kW]"')
        numbers = NumberReader(sheet)
        speed, power = complete(
            *(
                numbers.read(sheet.find(guess.keys["column"])) * conversion(guess.kind or "other", guess.unit)[1]
                for guess in (first["wind_speed"], first["power"])
            )
        )
    except UserError as error:
        raise UserError(f"{path.name}: {error}") from None
    order = np.argsort(speed)
    return speed[order], power[order]
