"""Analyses of records and of waveforms, and the ranges that operators leave out of them."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Path, Query
from starlette.responses import JSONResponse, Response

from scada.errors import UserError
from scada.events import new_id
from scada.store.journal import Exclusion, add_exclusion, read_exclusions, remove_exclusion
from scada.studies import performance, waveforms, wind
from scada.studies.history import History
from scada.studies.wind import choose
from scada.times import iso
from scada.web.context import Context, Ctx, Past
from scada.web.downloads import heavy_work
from scada.web.gate import guarded_router, needs
from scada.web.routes.control import Body, Commander, Text

router = guarded_router("analysis")
Study = Callable[[History, Any], dict[str, Any]]


def answer(context: Context, study: Study, query: Any) -> dict[str, Any]:
    with heavy_work(analysis=True):
        return study(History(context.checked_store(), context.site, query.site), query)


def serve_study(into: APIRouter, path: str, study: Study, query_type: type, description: str) -> None:
    def route(context: Ctx, query: Annotated[query_type, Query()]) -> Response:  # type: ignore[valid-type]
        return JSONResponse(answer(context, study, query))

    into.get(path, openapi_extra=needs("reader"), name=path.rpartition("/")[2], description=description)(route)


def _serve(name: str, study: Study, query_type: type, description: str) -> None:
    serve_study(router, f"/analysis/{name}", study, query_type, description)


_serve("wind", wind.wind_study, wind.WindQuery, "Weibull fit, turbulence, rose, hour-by-month means and coverage.")
_serve("shear", wind.shear_study, wind.ShearQuery, "A profile's shear exponent, also by hour, month and sector.")
_serve("compare", wind.compare_study, wind.CompareQuery, "Two anemometers against each other.")
_serve("power-curve", performance.power_study, performance.PowerQuery, "The method of bins, and annual energy.")
_serve("spectrum", waveforms.spectrum_study, waveforms.SpectrumQuery, "Welch's spectrum, RMS, fundamental and THD.")
_serve("harmonics", waveforms.harmonics_study, waveforms.WaveQuery, "Orders 1 to 50 of the fundamental.")
_serve("spectrogram", waveforms.spectrogram_study, waveforms.SpectrogramQuery, "A row of `psd` for each time.")
_serve("orders", waveforms.order_study, waveforms.OrderQuery, "The order spectrum, and the mean over shaft angle.")
_serve("rainflow", waveforms.rainflow_study, waveforms.RainflowQuery, "Rainflow counts and damage-equivalent load.")


class Mark(Body):
    start: str
    end: str
    reason: Literal["icing", "maintenance", "bad_sensor", "other"]
    # A turbine, profile, device or channel; the whole site if left out.
    subject: str | None = None
    note: Text = ""


def _shown(mark: Exclusion) -> dict[str, Any]:
    about = {key: getattr(mark, key) for key in ("id", "subject", "reason", "note")}
    return about | {"start": iso(mark.start_ns), "end": iso(mark.end_ns), "user": mark.username}


@router.get("/exclusions", openapi_extra=needs("reader"))
def exclusions(history: Past) -> list[dict[str, Any]]:
    with history.store.reading() as connection:
        return [_shown(mark) for mark in read_exclusions(connection, history.name)]


@router.post("/exclusions", openapi_extra=needs("operator"), status_code=201)
def mark_range(context: Ctx, user: Commander, history: Past, body: Mark) -> dict[str, Any]:
    """Analyses leave out every record that touches the range. The data itself stays."""
    context.acquisition()
    span = history.span(body.start, body.end)
    if not body.start or not body.end or span.start_ns == span.end_ns:
        raise UserError("give a start, and an end after it")
    subjects = [*history.plant.turbines, *history.plant.profiles, *context.site.file.devices, *history.channels()]
    subject = choose(body.subject, subjects, "turbine, device or channel") if body.subject else None
    mark = Exclusion(new_id(), span.start_ns, span.end_ns, subject, body.reason, body.note, user)
    with history.store.writing() as connection:
        add_exclusion(connection, history.name, mark)
    return _shown(mark)


@router.delete("/exclusions/{number}", openapi_extra=needs("operator"), status_code=204)
def unmark_range(context: Ctx, user: Commander, number: Annotated[int, Path(ge=0, lt=2**63)]) -> None:
    context.acquisition()
    with context.checked_store().writing() as connection:
        remove_exclusion(connection, context.site.name, number)
