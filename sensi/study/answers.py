"""A stored study's measures and its comparison of schemes, as tables."""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from sensi.arrays import Bools, Floats
from sensi.errors import InputError
from sensi.sensitivity.information import values_of_information
from sensi.sensitivity.spread import RANGE, mean_with_interval, probability_with_interval, quantiles_of_journeys
from sensi.study.futures import Futures
from sensi.study.schemes import Schemes
from sensi.study.stored import Stored
from sensi.traffic.measures.read import Measure
from sensi.traffic.symptoms import SYMPTOMS, WHOLE

# 1 where more is better, and -1 where less is.
_OUTPUT_SENSES = dict.fromkeys(("vehicle_hours", "delay", "queue", "cut_off", "trip_time"), -1)
_OUTPUT_SENSES |= dict.fromkeys(("throughput", "entered", "completed"), 1)
_MEASURE_SENSES = {"flow": 0, "speed": 1, "queue": -1, "delay": -1, "travel_time": -1}
_RISE = 1.01


class Answers:
    def __init__(self, result: Stored) -> None:
        self.result, self.futures = result, Futures(result)
        self.measures = {measure.name: measure for measure in result._measures}
        self.indices = cache(self.futures.indices)
        self.information = cache(self._information)

    @property
    def schemes(self) -> Schemes:
        if (schemes := self.result._schemes) is None:
            raise InputError("this study compares no schemes. Name a choice factor in its spec, as compare: FACTOR.")
        return schemes

    @property
    def criterion(self) -> str:
        """The output by which schemes are judged first."""
        return self.schemes.by or str(min(self.result.outputs, key=lambda name: name == "vehicles"))  # which all have

    @property
    def is_warming_up(self) -> Bools:
        """By output time."""
        return (self.result.times <= self.result._warm_up) & (self.result._warm_up > 0)

    @cached_property
    def vehicles_left(self) -> Floats:
        """By run of the built-in model, those on the roads or queued outside at the end."""
        if self.result._record.spec["model"]["type"] == "sumo":
            return self.futures.values("vehicles")[:, -1] + self.futures.values("queue")[:, -1]
        on_the_roads = self.result._contents.array("symptoms", SYMPTOMS.index("jammed"))[:, WHOLE]
        return on_the_roads + self.futures.values("queue")[:, -1]

    def sense(self, output: str) -> int:
        """1 if more of an output is better, -1 if less is, and 0 if that isn't known."""
        if self.result._schemes and output in self.schemes.higher_is_better:
            return 1
        if output in self.measures:
            return _MEASURE_SENSES[self.measures[output].type]
        sense = _OUTPUT_SENSES.get(output, 0) * self.result._is_traffic_model
        return 0 if sense > 0 and self.result._warm_up else sense  # a good scheme gets more done in the warm-up

    def worst_moment(self, output: str, *schemes: int) -> int:
        """The place of the output time to speak of: the last for a total, or that of a measure's worst mean.

        It is the worst under any of these schemes, after the warm-up, and if possible one at which all journeys end.
        """
        if output not in self.measures or self.measures[output].type == "delay":
            return len(self.result.times) - 1
        values = self.futures.by_scheme(output, schemes)
        missing = np.isnan(values).mean(axis=(0, 1))
        size = (np.nan_to_num(values).mean(axis=1) * (-1 if self.measures[output].type == "speed" else 1)).max(axis=0)
        size = np.round(size / (np.abs(size).max() or 1), 9)
        return int(np.lexsort((-size, missing, self.is_warming_up))[0])

    def two_best(self, output: str) -> tuple[int, int, int]:
        """The places of the two schemes that do best on average, and that of the output time at which they do."""
        places = range(len(self.schemes.codes))
        moment = self.worst_moment(output, *places)
        means = self.futures.by_scheme(output, places)[..., moment].mean(axis=1)
        best, second = np.argsort(-(self.sense(output) or -1) * means, kind="stable")[:2].tolist()
        return best, second, moment

    def may_hide_the_worst(self, name: str, place: int) -> Bools:
        """By time, whether journeys don't end that had longer than the worst that do, or that follow a rise to it."""
        rows, times, moment = self.measure_rows(name, place), self.result.times, self.worst_moment(name, place)
        means = rows["mean"].to_numpy()
        is_rising = moment > 0 and means[moment] > _RISE * means[moment - 1]
        is_next = is_rising & (np.arange(len(times)) == moment + 1)
        return (rows["unfinished"].to_numpy() > 0) & (is_next | ~(times[-1] - times <= means[moment]))

    def highest_chance(self, measure: Measure, place: int) -> tuple[float, float, float]:
        """Over time, of being over its threshold, or for a speed not. If that isn't known, only its interval."""
        rows = self.measure_rows(measure.name, place)
        shares = rows[["probability", "probability_low", "probability_high"]].to_numpy()
        shares = 1 - shares[:, [0, 2, 1]] if measure.type == "speed" else shares
        is_told = ~np.isnan(shares[:, 0])
        is_told[:-1] |= self.may_hide_the_worst(measure.name, place)[:-1]  # no journey can set out at the very end
        if not len(shares := shares[is_told & ~self.is_warming_up]):
            return np.nan, 0.0, 1.0
        if np.isnan(shares[:, 0]).any() and not (shares[:, 0] == 1).any():
            return np.nan, shares[:, 1].max(), shares[:, 2].max()
        return tuple(shares[np.nanargmax(shares[:, 0])])

    @cached_property
    def measure_table(self) -> pd.DataFrame:
        if not self.measures:
            raise InputError("this study has no measures. Add some to its spec, under 'measures'.")
        schemes, frames = self.result._schemes, []
        for measure in self.measures.values():
            for place in range(self.futures.scheme_count):
                labels = {"measure": measure.name, "scheme": schemes.labels[place] if schemes else None}
                frames.append(pd.DataFrame({**labels, "time": self.result.times, **self._spread_of(measure, place)}))
        return pd.concat(frames, ignore_index=True)

    def measure_rows(self, name: str, place: int) -> pd.DataFrame:
        """Those of one measure under one scheme, by time."""
        return self._rows(self.measure_table, list(self.measures).index(name) * self.futures.scheme_count + place)

    def comparison_rows(self, output: str, option: int) -> pd.DataFrame:
        outputs = list(self.result.outputs)
        return self._rows(self.comparison, (option - 1) * len(outputs) + outputs.index(output))

    def _rows(self, table: pd.DataFrame, place: int) -> pd.DataFrame:
        return table.iloc[place * len(self.result.times) : (place + 1) * len(self.result.times)]

    def _spread_of(self, measure: Measure, place: int) -> dict[str, Any]:
        all_runs, times = self.futures.values(measure.name), self.result.times
        values = all_runs[self.futures.runs + place]
        is_unfinished = np.isnan(values)
        columns = {"nominal": all_runs[place], **self._mean_and_range(values), "unfinished": is_unfinished.mean(axis=0)}
        threshold = np.nan if measure.threshold is None else measure.threshold
        # An unfinished journey has lasted to the end of the run, which may or may not be beyond the threshold.
        surely = (values > threshold * (1 + 1e-9)) | (is_unfinished & (times[-1] - times >= threshold))
        share, low, _ = self._probability(surely)
        most, _, high = self._probability(surely | is_unfinished)
        chances = {
            "probability": np.where(share == most, share, np.nan),
            "probability_low": low,
            "probability_high": high,
        }
        return columns | {"threshold": threshold} | {name: one + 0 * threshold for name, one in chances.items()}

    def _mean_and_range(self, values: Floats) -> dict[str, Floats]:
        mean, low, high = mean_with_interval(values, self.futures.analysis.confidence)
        if not self.futures.are_drawn:
            low = high = mean
        shares = (RANGE[0], 0.5, RANGE[1]) if self.futures.are_drawn else (0, 0.5, 1)
        ranges = zip(("range_low", "median", "range_high"), quantiles_of_journeys(values, shares), strict=True)
        return {"mean": mean, "low": low, "high": high, **dict(ranges)}

    def _probability(self, events: Bools) -> tuple[Floats, Floats, Floats]:
        found = probability_with_interval(events, self.futures.analysis.confidence)
        return found if self.futures.are_drawn else (found[0],) * 3

    def _options_and_outputs(self) -> Iterator[tuple[int, str, dict[str, Any]]]:
        for option, label in list(enumerate(self.schemes.labels))[1:]:
            for output in map(str, self.result.outputs):
                yield option, output, {"option": label, "output": output}

    @cached_property
    def comparison(self) -> pd.DataFrame:
        frames = []
        for option, output, labels in self._options_and_outputs():
            changes, sense = self.futures.values(output, option)[self.futures.runs], self.sense(output)
            columns = self._mean_and_range(changes)
            ranges = {name: columns.pop(name) for name in ("range_low", "median", "range_high")}
            better = (one if sense else one * np.nan for one in self._probability(sense * changes > 0))
            columns |= {"probability_lower": (changes < 0).mean(axis=0), **ranges}
            columns |= dict(zip(("probability_better", "better_low", "better_high"), better, strict=True))
            unknown = 0 * columns["mean"]  # NaN where some journey doesn't end
            frames.append(
                pd.DataFrame(
                    {**labels, "time": self.result.times} | {name: one + unknown for name, one in columns.items()}
                )
            )
        return pd.concat(frames, ignore_index=True)

    def comparison_indices(self) -> pd.DataFrame:
        frames = [
            self.indices(output, option).assign(**labels) for option, output, labels in self._options_and_outputs()
        ]
        table = pd.concat(frames, ignore_index=True)
        return table[["option", "output", *table.columns[:-2]]]

    def information_at(self, output: str, moment: int) -> pd.DataFrame:
        """The rows of one output time that have a value."""
        table = self.information(output)
        return table[table["time"] == self.result.times[moment]].dropna(subset="value")

    def _information(self, output: str) -> pd.DataFrame:
        """Where it isn't known which way is better, less is. With two schemes that makes no difference."""
        futures, columns = self.futures, ["output", "factor", "time", "value", "low", "high"]
        changes = [futures.values(output, option)[futures.runs] for option in range(1, len(self.schemes.codes))]
        if not futures.are_drawn or len(futures.runs) < 2 or not self.result._drawn_factors:
            return pd.DataFrame(columns=columns)
        gains = (self.sense(output) or -1) * np.stack([np.zeros_like(changes[0]), *changes], axis=1)
        found = values_of_information(futures.sample, futures.runs, np.nan_to_num(gains), futures.analysis.confidence)
        table = pd.concat(pd.DataFrame({"output": output, "time": self.result.times, **one._asdict()}) for one in found)
        table.loc[table["time"].isin(self.result.times[np.isnan(gains).any(axis=(0, 1))]), columns[3:]] = np.nan
        return table[columns].reset_index(drop=True)
