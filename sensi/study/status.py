"""How far a store has come, without reading its fields."""

from sensi.sensitivity.designs.fitted import Calibration
from sensi.store.contents import Contents
from sensi.store.files import DamageError, Store
from sensi.store.lock import holder
from sensi.store.raw import chunk_file
from sensi.store.rounds import read_ensemble
from sensi.study.result import Result
from sensi.wording import counted, duration


def describe_store(url: str) -> tuple[str, bool]:
    """A few lines, and whether the study has failed or is damaged."""
    result = Result(url)
    record, running = result._record, holder(result._store)
    state = f"incomplete; running as {running}" if running and not result.complete else record.state
    try:
        lines = [f"{record.name}: {state}", *_counts(result)]
    except DamageError as error:
        if record.state == "complete":
            return f"{record.name}: incomplete. {error}", True
        lines = [f"{record.name}: {state}"]
    has_failed = record.state == "failed" and not running
    if has_failed:
        lines.append(record.error or "")
    elif not result.complete and not running:
        lines.append("Run the same command again to finish it.")
    for label, path in record.repeats.items():
        if path:
            repeat = Store(f"{result.path}/{path}").find_record()
            lines.append(f"  with {label}: {repeat.state if repeat else 'incomplete, not started'}")
            has_failed |= repeat is not None and repeat.state == "failed"
    return "\n".join(lines), has_failed


def _require_chunks(contents: Contents) -> None:
    """Only that they are there. A launch checks what they hold."""
    store = contents.store
    claimed = [(name, index) for index, one in [*contents.blocks.items(), *contents.tiles.items()] for name in one.rows]
    present = {f"{name}/{file}" for name in {name for name, _ in claimed} for file in store.list(name)}
    for name, index in claimed:
        if chunk_file(store, name, index) not in present:
            raise store.damage(f"chunk {index} of '{name}'")


def _counts(result: Result) -> list[str]:
    record, contents = result._record, result._contents
    if result.complete:
        _require_chunks(contents)
    runs = contents.runs_done("outputs")[contents.tables.run_rows]
    pairs = contents.pairs_done()[contents.tables.pair_rows]
    failed = f", {len(failures):,} failed" if (failures := contents.failures()) else ""
    lines = [f"  runs    {runs.sum():,} of {len(runs):,}{failed}", f"  pairs   {pairs.sum():,} of {len(pairs):,}"]
    if isinstance(design := result._design, Calibration) and not result.complete:
        lines.insert(0, f"  rounds  {len(read_ensemble(result._store).get('misfits', ()))} of {design.rounds}")
    if (audit := contents.audit())["audited"]:
        lines.append(
            f"  audit   HiGHS solved {counted(audit['audited'], 'distance')} again; "
            f"largest relative disagreement {audit['largest_disagreement']:.1e}"
        )
    if result.complete:
        lines.append(f"  time    {duration(record.timing['seconds'])} in the launch that finished it")
    return lines + ([f"  {record.stopping}"] if record.stopping else [])
