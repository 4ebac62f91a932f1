"""What every task needs, and what it reports."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sensi.store.contents import Contents, array_of
from sensi.store.files import Store
from sensi.store.record import Record
from sensi.store.tables import Tables
from sensi.study.prepare import Prepared


class Job(NamedTuple):
    study: Prepared
    store: Store
    record: Record
    tables: Tables

    @property
    def needed_arrays(self) -> list[str]:
        """Those that every run must have, even one that was stored before the model gave them."""
        sites = self.study.model.sites
        return [array_of(name, self.record) for name in self.study.needed_outputs] + ([sites.array] if sites else [])

    def contents(self) -> Contents:
        """As the store is now."""
        return Contents(self.store, self.record, self.tables)


class Report(NamedTuple):
    """All that a storing task tells the client."""

    stage: str
    finished: int  # runs or pairs
    timing: Mapping[str, float]
    rows: Sequence[int] = ()  # of the runs that were simulated
    failures: Mapping[int, str] = {}
