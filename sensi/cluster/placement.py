"""Where a study runs."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from sensi.errors import InputError

if TYPE_CHECKING:
    from distributed import Client


class Placement(NamedTuple):
    client: "Client | None" = None
    workers: int | None = None
    scheduler: str | None = None
    tls: str | Path | None = None
    cluster: str | Path | None = None

    @property
    def is_local(self) -> bool:
        return self.client is None and self.scheduler is None and self.cluster is None

    def check(self) -> None:
        if len(named := [name for name, value in self._asdict().items() if value is not None and name != "tls"]) > 1:
            raise InputError(f"{' and '.join(named)} each say where to run. Give one of them.")
        if self.tls and not self.scheduler:
            fix = "Give its address too; cluster files make their own keys."
            raise InputError(f"tls holds the keys of a scheduler. {fix}")
        if self.workers is not None and (not isinstance(self.workers, int) or self.workers < 1):
            raise InputError(f"workers must be a whole number of 1 or more, got {self.workers!r}.")


def cores() -> int:
    """That this process may use."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)
