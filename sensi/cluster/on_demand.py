"""A cluster that starts when it is first needed. Until then Dask isn't even imported."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING

from sensi.cluster.placement import Placement

if TYPE_CHECKING:
    from sensi.cluster.cluster import Cluster


class OnDemand(ExitStack):
    """On leaving, all that this started is gone."""

    def __init__(self, placement: Placement, say: Callable[[str], None]) -> None:
        super().__init__()
        placement.check()
        self.placement, self._say = placement, say
        self._cluster: Cluster | None = None

    def start(self) -> "Cluster":
        if self._cluster is None:
            from sensi.cluster.connect import connect

            self._cluster = self.enter_context(connect(self.placement, self._say))
        return self._cluster
