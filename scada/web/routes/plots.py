"""Figures for the pages, and the report."""

from scada.web.gate import guarded_router

router = guarded_router("plots")
