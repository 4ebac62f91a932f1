"""Starting a cluster, and launching a study and its repeats on it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from distributed import Client

from sensi.cluster.connect import connect
from sensi.store.files import Store
from sensi.study.prepare import Prepared
from sensi.study.repeats import Repeat
from sensi.study.result import Result
from sensi.study.run.display import display
from sensi.study.run.identity import refuse_another_study
from sensi.study.run.launch import Launch, Watcher


class Placement(NamedTuple):
    """Where a study runs."""

    client: Client | None = None
    workers: int | None = None
    scheduler: str | None = None
    tls: str | Path | None = None
    cluster: str | Path | None = None


def start(
    study: Prepared,
    repeats: Sequence[Repeat],
    out: str | Path,
    placement: Placement,
    watcher: Watcher,
    **notes: Any,
) -> Result:
    store = Store(out)
    others = [(one.label, one.study, Store(f"{store.url}/{one.path}")) for one in repeats if one.study]
    for _, each, its_store in [("", study, store), *others]:  # before any job is queued
        if (record := its_store.find_record()) is not None:
            refuse_another_study(its_store, record, each)
    if study.model is not None:
        notes["repeats"] = {one.label: one.path for one in repeats}
    with (
        display(watcher.shows_progress) as watcher.display,
        connect(**placement._asdict(), say=watcher.display.say) as cluster,
    ):
        Launch(study, store, cluster, watcher, **notes).run()
        for label, each, its_store in others:
            store.make_group("repeats")
            watcher.display.say(f"Repeating with {label}.")
            Launch(each, its_store, cluster, watcher).run()
    return Result(store.url)
