"""Figures for the pages, and the report."""

from typing import Annotated, Any

from fastapi import Query
from starlette.responses import HTMLResponse, Response

from scada.studies.history import History
from scada.studies.performance import PowerQuery
from scada.studies.plots.choices import choices
from scada.studies.plots.performance import power_view
from scada.studies.plots.shear import compare_view, shear_view
from scada.studies.plots.wind import wind_view
from scada.studies.report.contents import ReportQuery, sections
from scada.studies.report.document import content_policy, file_name, write_report
from scada.studies.wind import CompareQuery, ShearQuery, WindQuery
from scada.web.context import Ctx, Past
from scada.web.downloads import heavy_work
from scada.web.gate import guarded_router, needs
from scada.web.routes.analysis import serve_study

router = guarded_router("plots")

for name, view, query_type in (
    ("wind", wind_view, WindQuery),
    ("shear", shear_view, ShearQuery),
    ("compare", compare_view, CompareQuery),
    ("power-curve", power_view, PowerQuery),
):
    serve_study(router, f"/plots/{name}", view, query_type, f"As /analysis/{name}, with Plotly figures and tables.")


@router.get("/plots/choices", openapi_extra=needs("reader"))
def plot_choices(history: Past) -> dict[str, Any]:
    """The anemometers, vanes, profiles, turbines and periods that can be analysed."""
    return choices(history)


@router.get("/report", openapi_extra=needs("reader"), response_class=HTMLResponse)
def report(context: Ctx, query: Annotated[ReportQuery, Query()]) -> Response:
    """One HTML file that needs nothing else. It takes the filters of every analysis of records."""
    with heavy_work(analysis=True):
        history = History(context.checked_store(), context.site, query.site)
        document = write_report(history, query, sections(history, query))
    headers = {
        "Content-Security-Policy": f"{content_policy()}; frame-ancestors 'none'",
        "Content-Disposition": f'inline; filename="{file_name(history)}"',
    }
    return HTMLResponse(document, headers=headers)
