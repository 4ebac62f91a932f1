"""Where to measure next, from a store's runs."""

import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist, squareform

from sensi.arrays import Floats, Ints
from sensi.calibration.advice import best_readings
from sensi.calibration.errors import SMALLEST_SHARE, USUAL_ERROR, StatedError
from sensi.cluster.placement import cores
from sensi.errors import InputError, did_you_mean, under
from sensi.inputs.schema import parse
from sensi.sensitivity.chance import CHANCE
from sensi.sensitivity.methods.base import all_pairs
from sensi.study.checks.chance import SLIGHT, relative_size
from sensi.study.fairness import unfairness
from sensi.study.measurements.read import read_errors
from sensi.study.prepare import make_transport
from sensi.study.result import Result
from sensi.study.spec import Distance
from sensi.traffic.measures.readings import DENSITY, READ
from sensi.traffic.quantities import FLOW, SPEED

MOST_DETECTORS = 50

_FEWEST_RUNS, _MOST_RUNS = 32, 2048
_PATIENCE_SECONDS, _RUNS_WORTH_A_WAIT = 30.0, 96  # for the distances that a store lacks
_MOST_TIMES = 6
_MOST_VALUES = 1 << 27  # of all runs' readings
_ROUNDING = 1e-9
_TOO_RANDOM = (
    "much of this forecast is chance, which no reading foretells, and this design can't tell that from the inputs. "
    "Use a sobol design."
)


def advise(
    store: str | Path | Result,
    count: int = 3,
    *,
    measure: str | None = None,
    schemes: bool = False,
    error: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """The detectors whose readings would most narrow a forecast, best first: road, quantity, reduction.

    The reduction is the share by which the mean distance between two forecasts is expected to shrink, once that
    detector and those above it are read at every output time. Nothing is simulated or written.

    Args:
        store: A finished study that draws its inputs, and keeps their fields: its folder or URL, or its result.
        count: How many detectors. There are fewer if fewer readings vary.
        measure: A measure or an output to narrow; by default the traffic as a whole.
        schemes: Whether to narrow the difference between the two schemes that do best on average. It is that in
            `measure`, or else in the output by which they are compared. The detectors read under the base.
        error: That of one reading, by quantity, as in `{"flow": "60 veh/h", "speed": "10 %"}`. By default it is the one
            under the study's `measurements`, or else 10 %; or for a count of n vehicles √n, if that is more.

    >>> sensi.advise("quickstart.zarr", count=2).columns.tolist()
    ['road', 'quantity', 'reduction']
    """
    result = store if isinstance(store, Result) else Result(store)
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or not 1 <= count <= MOST_DETECTORS:
        raise InputError(f"expected 1 to {MOST_DETECTORS} detectors, got {count!r}.", ("count",))
    with under("error"):
        errors = read_errors(error or {}, result.network.physical)
    errors = (result._measurements.errors if result._measurements else {}) | errors
    read, forecast = _draws(result).T
    if measure is not None and measure not in result.outputs:
        hint = did_you_mean(measure, result.outputs)
        raise InputError(f"no output or measure is named '{measure}'. {hint}", ("measure",))
    if schemes:
        distances = _between_differences(result, measure or result._answers.criterion, forecast)
    else:
        distances = _between_fields(result, forecast) if measure is None else _between_values(result, measure, forecast)
    if len(result._reseeded) and not relative_size(result._answers, measure or "wasserstein") <= SLIGHT:
        raise InputError(_TOO_RANDOM)
    candidates, readings = _candidates(result, read[: len(distances)], errors)
    chosen, reductions = best_readings(distances, readings, count, np.random.default_rng(result._record.seed))
    return candidates.iloc[chosen].assign(reduction=reductions).reset_index(drop=True)


def _draws(result: Result) -> Ints:
    """(draw, 2): the run that is read, and the run that is forecast.

    For a random model they differ in their seed, since one day's readings tell nothing of another day's chance.
    """
    if not result.complete:
        raise InputError(f"{result.path} is incomplete. Run the study again to finish it.")
    if not len(result.draws) or not result._answers.futures.are_drawn:
        raise InputError(
            "advice needs inputs that are drawn from their laws. Use such as design: {type: latin, samples: 256}."
        )
    if not result._drawn_factors:
        raise InputError("only chance varies in this study, and no reading foretells that. Add factors.")
    futures, roads = result._answers.futures, len(result.network.roads)
    runs = np.column_stack([futures.runs, futures.runs])
    if futures.sample.redraws_seed:
        runs = futures.sample.redrawn()[CHANCE]
        runs = runs[~result._contents.failed_runs()[runs].any(axis=1)]
    if len(kept := runs[runs.max(axis=1) < len(result.fields)]) < _FEWEST_RUNS:
        fix = "Raise design.samples" if len(runs) < _FEWEST_RUNS else "Run it again with --set store.fields=all"
        raise InputError(f"advice needs the fields of {_FEWEST_RUNS} draws, and {result.path} has {len(kept)}. {fix}.")
    return kept[: min(_MOST_RUNS, max(_FEWEST_RUNS, _MOST_VALUES // (2 * roads * len(result.times))))]


def _between_values(result: Result, name: str, runs: Ints) -> Floats:
    """Over the times after the warm-up at which every run has a value."""
    values = result.outputs[name].values[runs]
    values = values[:, np.isfinite(values).all(axis=0) & ~result._answers.is_warming_up]
    if not (np.ptp(values, axis=0) > _ROUNDING * np.abs(values).max(axis=0)).any():
        raise InputError(f"'{name}' doesn't vary at any time at which all runs have it, so no reading can narrow it.")
    return squareform(pdist(values, "cityblock"))


def _between_differences(result: Result, output: str, runs: Ints) -> Floats:
    """Those of the two best schemes, at the time at which the report compares them."""
    answers = result._answers
    best, second, moment = answers.two_best(output)
    for cause in filter(None, (unfairness(answers, output, option) for option in {best, second} - {0})):
        raise InputError(f"the schemes can't be compared by '{output}': {cause}")
    if result._is_seeded and not answers.futures.sample.redraws_seed:  # chance may decide a small difference
        raise InputError(_TOO_RANDOM)
    values = answers.futures.values(output)[:, moment]
    differences = values[runs + best] - values[runs + second]
    if not np.ptp(differences) > _ROUNDING * np.abs(values[runs]).max():
        raise InputError(f"the difference in '{output}' is the same in every future, so no reading can narrow it.")
    return squareform(pdist(differences[:, None], "cityblock"))


def _between_fields(result: Result, runs: Ints) -> Floats:
    """The store's distances, summed over time. Failing those, it computes them for as many first runs as it can."""
    tables = result._contents.tables
    a, b = tables.run_rows[all_pairs(runs).T]
    if ((places := tables.pair_finder()(a, b)) >= 0)[a != b].all():
        costs = np.where(a == b, 0.0, result._contents.distances("wasserstein").sum(axis=1)[places])
    else:
        transport = make_transport(result.network, parse(Distance, result._record.spec.get("distance", {})))
        moments = np.unique(np.linspace(len(result.times) - 1, 0, _MOST_TIMES).round().astype(int))
        affordable = _PATIENCE_SECONDS * cores() / (len(moments) * transport.seconds_per_distance)
        runs = runs[: max(_RUNS_WORTH_A_WAIT, int(math.sqrt(2 * affordable)))]
        fields = np.ascontiguousarray(result.fields[runs, moments].values)
        parts = np.array_split(all_pairs(np.arange(len(runs))), 8 * cores())
        with ThreadPoolExecutor(cores()) as pool:
            solved = pool.map(lambda pairs: transport.between(fields, fields, *pairs.T).cost.sum(axis=1), parts)
            costs = np.concatenate(list(solved)) / (result._record.mass or 1.0)
    if not costs.max() > _ROUNDING * result.network.cell_lengths.mean():
        raise InputError("the traffic is the same in every run, so no reading can narrow it.")
    return squareform(costs)


def _counting_error(result: Result, flows: Floats) -> Floats:
    """(time, road) in veh/s. A count of n varies by √n. Without that, a quiet side street would seem to tell most."""
    if not (result._is_traffic_model and result.network.physical):
        return np.zeros(1)
    seconds = np.maximum(np.diff(result.times, prepend=0), 1)[:, None]
    return np.sqrt(np.maximum(flows * seconds, 1)) / seconds


def _candidates(result: Result, runs: Ints, errors: Mapping[int, StatedError]) -> tuple[pd.DataFrame, Floats]:
    """Each road's flow and speed, or for a model that gives neither, its density. Those that were fitted are known."""
    network, values = result.network, {}
    if result._has_traffic:
        traffic = result.traffic[["flow", "speed"]].isel(run=runs).astype(np.float32).compute()
        values = {kind: own for kind in (FLOW, SPEED) if not np.isnan(own := traffic[READ[kind]].values).all()}
    if not values or DENSITY in errors:
        fields, starts = result.fields[runs].values, network.cell_starts
        values[DENSITY] = (np.add.reduceat(fields, starts[:-1], axis=2) / np.diff(starts)).astype(np.float32)
    known = set()
    if result._measurements and result._fitted_factors:
        known = set(result._measurements.table.query("not held_out")[["road", "quantity"]].itertuples(index=False))
    names, readings = [], []
    for kind, own in values.items():
        own = np.where(np.isnan(own).any(axis=0), 0, own)  # a reading that some runs lack tells nothing here
        size, is_share = errors.get(kind, StatedError(USUAL_ERROR, True))
        means = own.mean(axis=0)
        sizes = size * np.maximum(means, SMALLEST_SHARE * means.mean() or 1.0) if is_share else size
        own /= np.maximum(sizes, _counting_error(result, means)) if kind == FLOW and kind not in errors else sizes
        # A few spells tell as much as many times, and can be judged on fewer runs.
        spells = np.array_split(own, min(_MOST_TIMES, own.shape[1]), axis=1)
        own = np.stack([spell.sum(axis=1) / spell.shape[1] ** 0.5 for spell in spells], axis=2)
        varies = (np.ptp(own, axis=0) > 1e-5 * np.abs(own).max(axis=0)).any(axis=1)
        roads = [road for road in np.flatnonzero(varies).tolist() if (road, kind) not in known]
        names.append(pd.DataFrame({"road": network.roads.index[roads], "quantity": READ[kind]}))
        readings.append(own[:, roads])
    if not sum(map(len, names)):
        raise InputError("no reading varies between the runs, apart from any that were fitted. So none can tell more.")
    return pd.concat(names, ignore_index=True), np.concatenate(readings, axis=1)
