"""Which analyses a report holds, and what it says of how they were asked for."""

from collections.abc import Iterator

from scada.studies.history import History
from scada.studies.performance import PowerQuery
from scada.studies.plots.choices import choices
from scada.studies.plots.parts import Json, local_time, table
from scada.studies.plots.performance import power_view
from scada.studies.plots.shear import compare_view, shear_view
from scada.studies.plots.wind import wind_view
from scada.studies.selection import marks_in
from scada.studies.wind import CompareQuery, ShearQuery, WindQuery
from scada.times import iso


class ReportQuery(PowerQuery, ShearQuery, CompareQuery, WindQuery):
    """Every profile and every turbine is reported, unless one is named."""


def sections(history: History, query: ReportQuery) -> list[tuple[str, Json]]:
    """Each view that the site has the instruments for, after the name of its method."""
    return list(_sections(history, query))


def _sections(history: History, query: ReportQuery) -> Iterator[tuple[str, Json]]:
    offered = choices(history)
    if query.speed or offered["speeds"]:
        yield "wind", wind_view(history, query)
    for name in [query.profile] if query.profile else offered["profiles"]:
        yield "shear", shear_view(history, query.model_copy(update={"profile": name}))
    if query.other or len(offered["speeds"]) > 1:
        yield "compare", compare_view(history, query)
    for name in [query.turbine] if query.turbine else offered["turbines"]:
        yield "power", power_view(history, query.model_copy(update={"turbine": name}))


def absences(methods: set[str]) -> list[str]:
    """Why a reader finds no section on something."""
    reasons = {
        "wind": "There is no wind resource, because the site has no channel of the kind wind_speed.",
        "shear": "There is no shear, because the site file has no profile of anemometers at several heights.",
        "power": "There is no power curve, because the site file has no turbine.",
    }
    return [reason for method, reason in reasons.items() if method not in methods]


def settings_table(history: History, query: ReportQuery) -> Json | None:
    """What it takes to make the same report again: the range, and every setting that is not its default."""
    span = history.span(query.start, query.end, open_ended=True)
    rows = [
        ["start", local_time(iso(span.start_ns), history.zone.key) if query.start else "The first record"],
        ["end", local_time(iso(span.end_ns), history.zone.key) if query.end else "The last record"],
    ]
    changed = query.model_dump(exclude_defaults=True, exclude={"site", "start", "end"})
    rows += [[key, str(value).lower() if isinstance(value, bool) else str(value)] for key, value in changed.items()]
    return table(["Setting", "Value"], rows, words=[0, 1])


def marks_table(history: History, query: ReportQuery) -> Json | None:
    rows = (
        [
            *(local_time(iso(edge), history.zone.key) for edge in (mark.start_ns, mark.end_ns)),
            mark.subject or "The whole site",
            mark.reason.replace("_", " ").capitalize(),
            mark.note,
            mark.username,
        ]
        for mark in marks_in(history, history.span(query.start, query.end, open_ended=True))
    )
    return table(["From", "To", "Applies to", "Reason", "Note", "By"], rows, words=range(6))
