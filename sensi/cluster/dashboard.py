"""The Sensi page of the Dask dashboard. It shows the last status that a study sent to the scheduler."""

import sys
from contextlib import suppress
from graphlib import TopologicalSorter
from importlib.resources import files
from typing import Any

import jinja2
from tornado.httputil import HTTPServerRequest
from tornado.web import Application, RequestHandler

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


def _lay_out_groups(page: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """For Dask's Groups page: each group's place, to the right of those that it needs, and its arrows.

    Dask's own takes the groups in the order of their names, and fails if one comes before a group that it needs.
    """
    groups, places = page.scheduler.task_groups, dict[str, dict[str, int]]()
    needs = {name: {one.name for one in group.dependencies} & groups.keys() - {name} for name, group in groups.items()}
    for name in TopologicalSorter(needs).static_order():
        x = max((places[one]["x"] + 1 for one in needs[name]), default=0)
        places[name] = {"x": x, "y": sum(place["x"] == x for place in places.values())}
    return places, {name: {"nstart": before, "nend": [name] * len(before)} for name, before in needs.items()}


def install(dask_scheduler: Any) -> None:
    """On the scheduler: add the page and its tab, and mend the Groups page."""
    if not hasattr(dask_scheduler, "has_sensi_page"):
        dask_scheduler.has_sensi_page = True
        dask_scheduler.http_application.add_handlers(r".*", [(rf".*/{TOPIC}", _Page, {"scheduler": dask_scheduler})])
        _mend_dasks_pages(dask_scheduler)


def _mend_dasks_pages(scheduler: Any) -> None:
    if components := sys.modules.get("distributed.dashboard.components.scheduler"):  # unless it has no such pages
        components.TaskGroupGraph.update_layout = _lay_out_groups
    for application in scheduler.http_application.applications:
        # Dask has no public way to add a tab, and the page works without one.
        with suppress(AttributeError, LookupError):
            application.applications["/status"].application.handlers[0]._func.args[1]["pages"].append(TOPIC)


class DasksPagesOnDemand(Application):
    """Adds Dask's own pages to a scheduler when one is first asked for. Bokeh takes half a second to import."""

    def __init__(self, scheduler: Any) -> None:
        super().__init__()
        self._scheduler, self._is_waiting = scheduler, True

    def find_handler(self, request: HTTPServerRequest, **options: Any) -> Any:
        if self._is_waiting:
            from distributed.dashboard.scheduler import connect

            self._is_waiting = False
            connect(self._scheduler.http_application, self._scheduler.http_server, self._scheduler)
            _mend_dasks_pages(self._scheduler)
        return super().find_handler(request, **options)  # finds nothing, so Dask asks the application just added
