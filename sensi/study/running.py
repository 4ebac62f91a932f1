"""Running a study: evaluate its sample, estimate, and double it while that is asked for."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sensi.cluster.on_demand import OnDemand
from sensi.cluster.placement import Placement
from sensi.errors import StudyError
from sensi.sensitivity.analysis import Estimate
from sensi.sensitivity.designs.fitted import Calibration
from sensi.store.chunks import failures_in, read_receipts
from sensi.store.estimates import from_document, to_document
from sensi.store.files import DamageError, Store, to_json
from sensi.store.maps import SUMS_FOLDER, read_maps, read_traffic_maps, write_maps, write_traffic_maps
from sensi.store.record import Record
from sensi.store.tables import read_tables
from sensi.study.calibrating import calibrated
from sensi.study.display import display
from sensi.study.failures import failure_message
from sensi.study.growth import next_step, resumed
from sensi.study.identity import identity_entries, refuse_another_study
from sensi.study.launch import Launch, launched
from sensi.study.prepare import Prepared
from sensi.study.progress import Monitor
from sensi.study.recording import discard_unkept, is_current
from sensi.study.repeats import Repeat
from sensi.study.result import Result
from sensi.study.stored import ranking_of
from sensi.study.tasks.estimate import can_estimate
from sensi.study.tasks.maps import mapped_at_once, maps_from, most_factors, traffic_maps_from
from sensi.transport.metrics import METRICS


def run(study: Prepared, repeats: Sequence[Repeat], out: str | Path, placement: Placement, monitor: Monitor) -> Result:
    store = Store(out)
    others = [(one.label, one.study, Store(f"{store.url}/{one.path}")) for one in repeats if one.study]
    for _, each, its_store in [("", study, store), *others]:  # before any job is queued
        if (record := its_store.find_record()) is not None:
            refuse_another_study(its_store, record, each)
    with connected(placement, monitor) as cluster:
        _grow(study, store, cluster, monitor, repeats={one.label: one.path for one in repeats})
        for label, each, its_store in others:
            store.make_group("repeats")
            monitor.display.say(f"Repeating with {label}.")
            _grow(each, its_store, cluster, monitor)
    return Result(store.url)


@contextmanager
def connected(placement: Placement, monitor: Monitor) -> Iterator[OnDemand]:
    with display(monitor.shows_progress) as monitor.display, OnDemand(placement, monitor.display.say) as cluster:
        yield cluster


def claim(launch: Launch, study: Prepared) -> None:
    """Ready a launch to simulate: refuse another study's store, note this model in it, and retry failed runs."""
    store, old = launch.recorder.store, launch.recorder.found
    if old is not None:
        refuse_another_study(store, old, study)
    launch.recorder.entries = identity_entries(study, old)
    launch.retried = set(failures_in(read_receipts(store, "blocks")))


def _grow(study: Prepared, store: Store, cluster: OnDemand, monitor: Monitor, **entries: Any) -> None:
    with launched(study.name, store, cluster, monitor) as launch:
        claim(launch, study)
        if (old := launch.recorder.found) is not None:
            study = _with_stored_analysis(resumed(study, old), old)
        if isinstance(study.design, Calibration):
            study = calibrated(launch, study, study.design)
        while True:
            grown, reason = next_step(study, estimate(launch, study), list(launch.progress.failures))
            if grown is None:
                return finish(launch, stopping=reason or launch.recorder.record.stopping, **entries)
            launch.say(reason or "")
            study = grown


def estimate(launch: Launch, study: Prepared) -> Estimate:
    """Evaluate a study's sample, and write its indices and maps."""
    recorder, runs, store, factors = launch.recorder, study.sample.runs, launch.recorder.store, study.sample.redrawn()
    stored = _stored_estimates(store, recorder.found, study)
    # New maps would be the same, and without sums they might take all runs again, or rest on too few.
    may_lack_sums = not (store.list(SUMS_FOLDER) and study.model.can_simulate)
    keeps_maps = stored is not None and may_lack_sums and not launch.retried
    if stored and recorder.found and is_current(recorder.found, study):
        launch.evaluate(study, runs, study.pairs)
        if recorder.record.state == "complete":  # nothing was damaged, and no run retried
            return stored
    mapped = None if keeps_maps else mapped_at_once(study)
    while True:
        job, contents, estimates, sums = launch.evaluate(study, runs, study.pairs, study.methods, mapped)
        if not can_estimate(job, contents):
            raise StudyError(failure_message(study, contents.failures(), "no index was computed"))
        ranking = ranking_of(estimates[0].overall)["factor"] if estimates else []
        ranked = [name for name in dict.fromkeys([*ranking, *factors]) if name in factors][: most_factors(study)]
        if mapped is None or len(ranked) == len(mapped):
            break
        mapped = ranked
    recorder.save(state="incomplete")
    if mapped is not None:
        recorder.record.checksums["maps"] = write_maps(store, maps_from(job, sums, ranked))
        if traffic_maps := traffic_maps_from(job, sums):
            recorder.record.checksums["traffic_maps"] = write_traffic_maps(store, *traffic_maps)
    document = to_document(estimates)
    recorder.record.checksums["estimates"] = store.put_document("estimates", to_json(document))
    recorder.record.finished_samples = study.samples
    discard_unkept(contents)
    return from_document(document)


def _stored_estimates(store: Store, found: Record | None, study: Prepared) -> Estimate | None:
    """Those of a store that was complete with the same runs and fields, if they and its maps are intact."""
    if found is None or found.state != "complete":
        return None
    with suppress(DamageError):
        if study.fit and not np.array_equal(read_tables(store).factor_values[0], study.sample.runs[0]):
            return None  # a damaged ensemble was fitted again, and otherwise
        if (found.finished_samples, found.kept_runs) == (study.samples, study.kept_runs):
            read_maps(store, found)
            read_traffic_maps(store, found)
            return from_document(store.get_document("estimates", found))
    return None


def finish(launch: Launch, **entries: Any) -> None:
    if launch.recorder.record.state != "complete":
        entries["timing"] = launch.progress.timing()
    launch.recorder.save(state="complete", error=None, **entries)


def _with_stored_analysis(study: Prepared, old: Record) -> Prepared:
    """Keep the store's metrics, and the methods that `sensi analyze` added unless the study grows."""
    added = old.added_methods if old.design.get("samples") == study.samples else []
    added = [one for one in added if one.partition(":")[2] in ("", *METRICS, *study.outputs)]  # a measure may have gone
    methods = tuple(dict.fromkeys([*study.methods, *added]))
    metrics = tuple(metric for metric in METRICS if metric in {*study.metrics, *old.metrics})
    is_same = (methods, metrics) == (study.methods, study.metrics)
    return study if is_same else replace(study, methods=methods, metrics=metrics)  # a copy lists its pairs anew
