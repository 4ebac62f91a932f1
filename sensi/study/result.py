"""A stored study with the checks on it, as users get it."""

import warnings
from functools import cached_property
from pathlib import Path

import pandas as pd

from sensi.errors import InputError
from sensi.study.answer_tables import comparison_summaries, measure_summary
from sensi.study.answers import Answers
from sensi.study.checks.answers import answer_checks
from sensi.study.checks.chance import chance_check
from sensi.study.checks.check import Check
from sensi.study.checks.fit import fit_checks
from sensi.study.checks.numerics import numerical_checks
from sensi.study.checks.sampling import sampling_checks
from sensi.study.checks.traffic import traffic_checks
from sensi.study.measurements.learned import learned
from sensi.study.measurements.summaries import fit_summaries
from sensi.study.measurements.validation import Validation
from sensi.study.stored import Stored
from sensi.study.summary import Section, as_html, as_text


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

    @property
    def measures(self) -> pd.DataFrame:
        """Each measure over the draws, with a row per measure, scheme and time.

        It has the `nominal` value, the `mean` between `low` and `high`, the `median`, nine draws of ten between
        `range_low` and `range_high`, and the share of journeys that are `unfinished`. The `probability` of exceeding
        the `threshold` lies between `probability_low` and `probability_high`. NaN is what isn't known.

        >>> sensi.open_result("bypass.zarr").measures.columns[:5].tolist()
        ['measure', 'scheme', 'time', 'nominal', 'mean']
        """
        return self._answers.measure_table

    @property
    def comparison(self) -> pd.DataFrame:
        """Each option less the base, on the same draws, with a row per option, output and time.

        It has the `mean` between `low` and `high`, the `probability_lower`, the `median`, and nine draws of ten
        between `range_low` and `range_high`. The `probability_better` lies between `better_low` and `better_high`.

        >>> sensi.open_result("bypass.zarr").comparison.columns[:7].tolist()
        ['option', 'output', 'time', 'mean', 'low', 'high', 'probability_lower']
        """
        return self._answers.comparison

    @cached_property
    def comparison_indices(self) -> pd.DataFrame:
        """Which inputs decide each difference: option, output, statistic, factor, time, value, low, high.

        >>> sensi.open_result("bypass.zarr").comparison_indices["statistic"].unique().tolist()
        ['ST', 'S1']
        """
        return self._answers.comparison_indices()

    @cached_property
    def value_of_information(self) -> pd.DataFrame:
        """What knowing an input before choosing a scheme is worth: output, factor, time, value, low, high.

        It is the mean gain in that output, in its unit. The factor "all inputs" is the most that any knowledge gains.
        For a random model it is "all inputs and chance", and more than any knowledge gains.

        >>> sensi.open_result("bypass.zarr").value_of_information["factor"][0]
        'all inputs'
        """
        return pd.concat([self._answers.information(str(name)) for name in self.outputs], ignore_index=True)

    @property
    def validation(self) -> pd.DataFrame:
        """Each measurement beside what the model reads there, in metres, seconds and vehicles.

        The columns are detector, road, start, end, quantity, measured, modelled, low, high and held_out.
        `modelled` is the nominal run's, or after a calibration the posterior's mean. Nine readings of ten should lie
        between `low` and `high`, which span the draws, with the stated error or a calibration's residual one.

        >>> sorted(set(sensi.open_result("corridor.zarr").validation["quantity"]))
        ['flow', 'speed']
        """
        return self._validation.table

    @property
    def posterior(self) -> pd.DataFrame:
        """The draws that are fitted to measurements, with a row per draw and a column per factor. The index is the run.

        >>> "capacity[section_1]" in sensi.open_result("corridor.zarr").posterior
        True
        """
        self._require_completion()
        if not self._fitted_factors:
            raise InputError("this study has no posterior. Give it measurements, and design: {type: calibration}.")
        return self.runs.loc[self._answers.futures.runs, list(self._drawn_factors)]

    @cached_property
    def calibration(self) -> pd.DataFrame:
        """What the measurements tell of each factor, the best known first.

        It has the posterior's `median`, and nine draws of ten between `low` and `high`, where the prior had them
        between `prior_low` and `prior_high`. `spread_left` is the share of the prior's standard deviation that is left.
        The `finding` is "pinned down", "narrowed" or "not seen". `at_edge` marks one pushed to an end of its law.

        >>> sensi.open_result("corridor.zarr").calibration.columns[:4].tolist()
        ['factor', 'median', 'low', 'high']
        """
        return learned(self)

    @cached_property
    def repeats(self) -> dict[str, "Result"]:
        """The result for each value under the spec's `repeat`, by a label such as "network.size=3".

        >>> sensi.open_result("quickstart.zarr").repeats
        {}
        """
        return {
            label: open_result(f"{self.path}/{path}") if path else self for label, path in self._record.repeats.items()
        }

    def __repr__(self) -> str:
        return as_text(self, self._checks, self._opening)

    def _repr_html_(self) -> str:
        return as_html(self, self._checks, self._opening)

    @property
    def _opening(self) -> list[Section]:
        """The summary's tables before the indices."""
        sections = fit_summaries(self._validation) if self.complete and self._measurements else []
        if self._has_answers:
            sections += comparison_summaries(self._answers) if self._schemes else ()
            sections += [measure_summary(self._answers)] if self._measures else []
        return sections

    @cached_property
    def _validation(self) -> Validation:
        return Validation(self)

    @property
    def _has_answers(self) -> bool:
        return self.complete and bool(self._schemes or self._measures)

    @cached_property
    def _answers(self) -> Answers:
        return Answers(self)

    @cached_property
    def _checks(self) -> list[Check]:
        if not self.complete:
            return [Check("Runs", False, self._incompleteness())]
        answered = answer_checks(self._answers) if self._has_answers else ()
        checks = [
            *(fit_checks(self._validation) if self._measurements else ()),
            *sampling_checks(self),
            *([chance_check(self._answers)] if self._is_seeded else ()),
            *traffic_checks(self),
            *answered,
            *self._doubts,
            *numerical_checks(self),
        ]
        said = {check.text for check in checks}
        return checks + [Check("Note", None, note) for note in self.notes if note not in said]
