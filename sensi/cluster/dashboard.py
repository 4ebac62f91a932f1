"""The Sensi page of the Dask dashboard. It shows the last status that a study sent to the scheduler."""

from contextlib import suppress
from importlib.resources import files
from typing import Any

import jinja2
from tornado.web import RequestHandler

TOPIC = "sensi"


def render(status: dict[str, Any] | None) -> str:
    template = files(__package__).joinpath("dashboard.html").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True).render(status=status, clock=_clock)


def _clock(seconds: float) -> str:
    return f"{seconds // 3600:.0f}:{seconds % 3600 // 60:02.0f}:{seconds % 60 // 1:02.0f}"


class _Page(RequestHandler):
    def initialize(self, scheduler: Any) -> None:
        self._scheduler = scheduler

    def get(self) -> None:
        events = self._scheduler.get_events(TOPIC)
        self.set_header("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; img-src data:")
        self.write(render(events[-1][1] if events else None))


def install(dask_scheduler: Any) -> None:
    """On the scheduler: add the page, and its tab."""
    if hasattr(dask_scheduler, "has_sensi_page"):
        return
    dask_scheduler.has_sensi_page = True
    routes = dask_scheduler.http_application
    routes.add_handlers(r".*", [(rf".*/{TOPIC}", _Page, {"scheduler": dask_scheduler})])
    for application in routes.applications:
        # Dask has no public way to add a tab, and the page works without one.
        with suppress(AttributeError, LookupError):
            application.applications["/status"].application.handlers[0]._func.args[1]["pages"].append(TOPIC)
