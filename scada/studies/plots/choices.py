"""What a site offers to analyse."""

from drivers.settings import format_duration
from scada.studies.history import History
from scada.studies.plots.parts import Json
from scada.studies.wind import USUAL_PERIOD_S, kept_periods, of_kind


def choices(history: History) -> Json:
    speeds, directions = ([series.name for series in of_kind(history, kind)] for kind in ("wind_speed", "direction"))
    kept = kept_periods(history, speeds)
    longer = {period for period in (USUAL_PERIOD_S, 3600) if any(period % each == 0 for each in kept)}
    return {
        "speeds": speeds,
        "directions": directions,
        "profiles": list(history.plant.profiles),
        "turbines": list(history.plant.turbines),
        "periods": [format_duration(period) for period in sorted(kept | longer)],
    }
