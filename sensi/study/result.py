"""A stored study with the checks on it, as users get it."""

import warnings
from functools import cached_property
from pathlib import Path

import pandas as pd

from sensi.study.checks.check import Check
from sensi.study.checks.numerics import numerical_checks
from sensi.study.checks.sampling import sampling_checks
from sensi.study.checks.traffic import traffic_checks
from sensi.study.stored import Stored
from sensi.study.summary import as_html, as_text


def open_result(store: str | Path) -> "Result":
    """Open a study's store for reading. An incomplete one warns, and has no indices.

    Args:
        store: Its folder or URL.

    >>> sensi.open_result("quickstart.zarr").complete
    True
    """
    result = Result(store)
    if not result.complete:
        warnings.warn(result._incompleteness(), stacklevel=2)
    return result


class Result(Stored):
    """A stored study: its runs, fields, distances, indices and checks. It prints as a summary.

    `Study.run` and `open_result` give one. Everything is read on first use and checked against its checksum, and
    damage raises StudyError.

    Args:
        store: The folder or URL of a store.

    >>> result = sensi.Result("quickstart.zarr")
    >>> result.fields.dims
    ('run', 'time', 'cell')
    """

    @property
    def checks(self) -> pd.DataFrame:
        """All that the report's "Can it be trusted?" shows: name, passed and text, a row per check.

        `passed` is False where something is wrong, and the text then says where, how much and what to do. A row
        that only informs has True.

        >>> failed = sensi.open_result("quickstart.zarr").checks.query("not passed")
        """
        rows = [(check.name, not check.failed, check.text) for check in self._checks]
        return pd.DataFrame(rows, columns=["name", "passed", "text"])

    @cached_property
    def repeats(self) -> dict[str, "Result"]:
        """The result for each value under the spec's `repeat`, by a label such as "network.size=3"."""
        return {
            label: open_result(f"{self.path}/{path}") if path else self for label, path in self._record.repeats.items()
        }

    def __repr__(self) -> str:
        return as_text(self, self._checks)

    def _repr_html_(self) -> str:
        return as_html(self, self._checks)

    @cached_property
    def _checks(self) -> list[Check]:
        if not self.complete:
            return [Check("Runs", False, self._incompleteness())]
        checks = [*sampling_checks(self), *traffic_checks(self), *self._doubts, *numerical_checks(self)]
        said = {check.text for check in checks}
        return checks + [Check("Note", None, note) for note in self.notes if note not in said]
