"""Methods that take any sample of runs, and whose estimates are above 0 even for an inert factor.

A dummy factor, which is a real one shuffled, measures that noise floor. The bootstrap would add bias by
repeating runs, so the standard error comes from the differences between disjoint subsamples.
"""

from collections.abc import Callable, Iterator
from typing import ClassVar, NamedTuple

import numpy as np

from sensi.arrays import Bools, Floats, Ints
from sensi.sensitivity.designs.base import Sample
from sensi.sensitivity.designs.latin import Latin
from sensi.sensitivity.methods.base import Case, Findings, Index, Method
from sensi.sensitivity.methods.bootstrap import student

_DUMMIES = 3
_SPLITS = 8
_FEW_VALUES = 32


class Input(NamedTuple):
    """A factor, or the factors of a group, over some rows."""

    codes: Floats  # (row, member)
    ordered: tuple[bool, ...]
    levels: tuple[int, ...]  # how many values each member takes; 0 if they are many and ordered

    def at(self, rows: Ints) -> "Input":
        return self._replace(codes=self.codes[rows])

    def sorted_rows(self) -> Ints:
        """Ties get a fixed random order, or a table sorted by another factor would lend its effect."""
        shuffled = np.random.default_rng(0).permutation(len(self.codes))
        return shuffled[np.argsort(self.codes[shuffled, 0], kind="stable")]

    @property
    def is_unordered(self) -> bool:
        """Whether sorting by the first member would put unlike values side by side. Two values sort either way."""
        return not self.ordered[0] and self.levels[0] > 2


class Scorer(NamedTuple):
    score: Callable[[Ints, Iterator[Input]], Floats]  # rows, inputs at them -> (input, statistic, time)
    varies: Bools  # (time,)
    spread: Floats  # (time,) how much each time counts in the whole period
    diagnostics: dict[str, Floats]
    notes: list[str]


class GivenData(Method):
    """A method for any sample. A new one needs `statistics`, `leading` and `scorer`."""

    designs: ClassVar[tuple[str, ...]] = ("latin", "table", "rbd_fast", "sobol", "calibration", "posterior")
    statistics: ClassVar[tuple[str, ...]]
    largest_subsample: ClassVar[int] = 1000
    seconds_per_value: ClassVar[tuple[float, float]] = 7e-8, 3e-8  # of an input in a row; and for each time
    converges = False

    def replicates(self, sample: Sample) -> Ints:
        return sample.draws()[:, None]

    def fewest_replicates(self, sample: Sample) -> int:
        return 16

    def seconds(self, sample: Sample, times: int, resamples: int) -> float:
        once, each_time = self.seconds_per_value
        inputs, rows = len(sample.input_groups), len(self.replicates(sample))
        values = (inputs + _DUMMIES) * self.values_in(rows)
        values += 2 * _SPLITS * inputs * self.values_in(min(rows // 2, self.largest_subsample))
        return 0.01 + inputs * (3e-3 + 4e-4 * times) + values * (once + each_time * times)

    def values_in(self, rows: int) -> int:
        return rows

    def scorer(self, case: Case) -> Scorer:
        raise NotImplementedError

    def plausible(self, case: Case, value: Floats, floor: Floats) -> tuple[Floats, Floats]:
        """The least and the most that the index could be if this estimate erred by its bias alone."""
        return value - floor, value

    def estimate(self, case: Case) -> Findings:
        scorer, inputs, rng = self.scorer(case), _inputs(case), case.rng()
        count = len(case.replicates)

        def score(rows: Ints, among: list[Input]) -> Floats:
            scores = scorer.score(rows, (one.at(rows) for one in among))
            return case.with_period(scores, scorer.spread * scorer.varies)

        kinds = {one.levels: one for one in inputs}
        dummies = [one.at(rng.permutation(count)) for one in kinds.values() for _ in range(_DUMMIES)]
        values, shuffled = np.split(score(np.arange(count), inputs + dummies), [len(inputs)])
        floors = dict(zip(kinds, shuffled.reshape(len(kinds), _DUMMIES, *values.shape[1:]).mean(1), strict=True))

        size, squares = min(count // 2, self.largest_subsample), np.zeros_like(values)
        for _ in range(_SPLITS):
            first, second = np.sort(rng.permutation(count)[: 2 * size].reshape(2, size))
            squares += (score(first, inputs) - score(second, inputs)) ** 2
        reaches = student(case.confidence, _SPLITS) * np.sqrt(squares / (2 * _SPLITS) * size / count)

        indices: list[Index] = []
        for name, one, value, reach in zip(case.sample.input_groups, inputs, values, reaches, strict=True):
            least, most = self.plausible(case, value, floors[one.levels])
            low, high = np.minimum(least - reach, value), np.maximum(most + reach, value)
            indices += map(Index, self.statistics, [name] * len(value), value, low, high)
        floor = np.max([floor[self.statistics.index(self.leading)] for floor in floors.values()], axis=0)
        floor[:-1][~scorer.varies] = np.nan
        notes = scorer.notes + _sample_notes(case, inputs)
        return Findings(indices, scorer.varies, {"noise_floor": floor, **scorer.diagnostics}, notes)


def _inputs(case: Case) -> list[Input]:
    laws, inputs = list(case.sample.factors.values()), []
    for columns in case.sample.input_groups.values():
        codes = case.sample.runs[case.replicates, columns]
        ordered = tuple(laws[column].ordered for column in columns)
        counts = [len(np.unique(member)) for member in codes.T]
        few = min(_FEW_VALUES, len(codes) // 4)
        levels = tuple(n if n <= few or not order else 0 for n, order in zip(counts, ordered, strict=True))
        inputs.append(Input(codes, ordered, levels))
    return inputs


def _sample_notes(case: Case, inputs: list[Input]) -> list[str]:
    constant = [name for name, one in zip(case.sample.input_groups, inputs, strict=True) if set(one.levels) == {1}]
    notes = [f"'{name}' has the same value in every row, so these runs can't show its effect." for name in constant]
    if dependent := dependent_factors(case.sample):
        notes.append(f"{dependent} are correlated, so the index of each includes what it shares with others.")
    return notes


def dependent_factors(sample: Sample) -> str | None:
    """Two factors that are declared correlated, or whose ranks in a table or a posterior are so beyond chance."""
    design, names = sample.design, list(sample.factors)
    if isinstance(design, Latin):
        pairs = ((a, b) for a, row in design.correlation.items() for b in row if row[b] and a != b)
        return next((f"'{a}' and '{b}'" for a, b in pairs), None)
    if design.type not in ("table", "calibration", "posterior") or len(names) < 2:
        return None
    ranks = np.empty((len(names), len(sample.rows)))
    for column, row in enumerate(ranks):
        _, places, counts = np.unique(sample.runs[sample.rows, column], return_inverse=True, return_counts=True)
        row[:] = (np.cumsum(counts) - counts / 2)[places] - len(places) / 2
        row /= np.linalg.norm(row) or 1
    strength = np.triu(np.abs(ranks @ ranks.T), 1)
    a, b = np.unravel_index(strength.argmax(), strength.shape)
    by_chance = student(1 - 0.002 / (len(names) * (len(names) - 1)), np.inf) / np.sqrt(len(sample.rows))
    return f"'{names[a]}' and '{names[b]}'" if strength[a, b] > by_chance else None


def scalar_scorer(case: Case, score: Callable[[Floats, Iterator[Input]], Floats]) -> Scorer:
    """For a method that scores one number per run, given as (time, row) with mean 0 and variance 1."""
    y = case.target.of(case.replicates[:, 0])
    varies, spread = case.target.varies(y), y.var(axis=0)
    y = np.ascontiguousarray(((y - y.mean(axis=0)) * varies / np.sqrt(np.where(varies, spread, 1))).T)
    return Scorer(lambda rows, inputs: score(y.take(rows, axis=1), inputs), varies, spread, {}, [])
