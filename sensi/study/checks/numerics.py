"""Whether the distances and the model's own numbers hold."""

from collections.abc import Iterator

from sensi.sensitivity.verdicts import rivals
from sensi.study.checks.check import EVERY_VERDICT, Check
from sensi.study.stored import Stored
from sensi.wording import amount, counted, percent

_NEGATIVE_TYPE_LIMIT = 0.01
_REPEATABLE = 1e-6  # single precision may differ by less, when sums are taken in another order
_NEARLY_EMPTY = 10  # times the nominal run's vehicles
_RESOLVED = 0.02  # of a share; for another statistic, of its largest value
_TAKE_THE_SEED = {
    "python": "Give the function a parameter 'seed' with no default, and draw all its random numbers from that.",
    "command": "Put {seed} among the command's words, and draw all its random numbers from that.",
}
_SAMPLING_ONLY = "Intervals cover sampling only, and not errors of the model, its cells or the inputs' ranges."


def numerical_checks(result: Stored) -> Iterator[Check]:
    record = result._record
    if (audit := record.audit)["audited"]:
        yield Check(
            "Audit",
            audit["largest_disagreement"] <= audit["tolerance"],
            f"The HiGHS solver computed {counted(audit['audited'], 'distance')} again, chosen at random. The largest "
            f"relative disagreement is {audit['largest_disagreement']:.0e}; the limit is {audit['tolerance']:.0e}.",
        )
    shares = result.diagnostics.query("name == 'negative_type_share'")["value"].dropna()
    if len(shares):
        yield Check(
            "Negative type",
            bool(shares.max() <= _NEGATIVE_TYPE_LIMIT),
            "The indices are true shares only if the distances are of “negative type”, as those in a plane are. Among "
            f"the first runs, they depart from that by at most {100 * shares.max():.2f} %; "
            f"up to {100 * _NEGATIVE_TYPE_LIMIT:.0f} % is harmless.",
        )
    yield from _repeatability(result)
    yield from _nominal_run(result)
    if record.methods:
        yield _resolution(result)
    mass = f" All distances are divided by {record.mass:,.6g} vehicles, the nominal run's peak." if record.mass else ""
    yield Check("Distance", None, record.distance["explanation"] + mass)
    if record.time_step:
        step = f"{record.time_step:.3g}{' s' * result.network.physical}"
        cells = counted(len(result.network.cell_lengths), "cell")
        yield Check("Simulation", None, f"Every run used the same {cells} and the same time steps, of at most {step}.")


def _repeatability(result: Stored) -> Iterator[Check]:
    if (again := result._contents.blocks[0].facts.get("second_run")) is None:
        if result._record.spec["model"]["type"] in ("python", "command"):
            text = "An earlier version of Sensi began this store, and didn't test whether the model is random."
            yield Check("Note", None, f"{text} If it may be, use a new store.")
        return
    used = {"density", *(method.partition(":")[2] for method in result._record.methods)}
    used |= set(map(str, result.outputs)) if result._schemes else {measure.name for measure in result._measures}
    differences = {name: value for name, value in again.get("differences", {}).items() if name in used}
    name = next((name for name, difference in differences.items() if difference > _REPEATABLE), None)
    twice = "twice at the nominal values" + " with one seed" * result._is_seeded
    if differences and name is None:
        yield Check("Randomness", True, f"The model was run {twice}, and all that the methods use was the same.")
        return
    outcome = (
        f"its {name} differed by {percent(differences[name])}" if name else f"it failed once ({again.get('error')})"
    )
    fault, fix = "is random", _TAKE_THE_SEED.get(result._record.spec["model"]["type"], "Give it a seed.")
    fix += " Chance then gets a share of its own."
    if result._is_seeded:
        fault = "takes a seed, but isn't repeatable"
        fix = "Seed every generator in it, and let nothing depend on the clock, the order of threads or an earlier run."
    text = (
        f"The model {fault}: it was run {twice}, and {outcome}. That noise counts towards every input's index, even "
        f"one that the model never reads. {fix}"
    )
    yield Check("Randomness", False, text, EVERY_VERDICT)


def nominal_is_nearly_empty(result: Stored) -> bool:
    """A run's stored L1 distance from the nominal one is the ratio of their masses, give or take 1."""
    return result.complete and bool(result._record.mass) and result._largest_l1 > _NEARLY_EMPTY


def _nominal_run(result: Stored) -> Iterator[Check]:
    if nominal_is_nearly_empty(result):
        mass, most = result.record["mass"], result._largest_l1
        yield Check(
            "Nominal run",
            False,
            f"The nominal run is nearly empty: it holds {amount(mass)} vehicles at most, and other runs about "
            f"{amount(most * mass)}. Distances per vehicle are per vehicle of that run, so they are far too large; "
            "shares and rankings are not affected. Give the factors nominal values that make a typical run.",
        )


def _resolution(result: Stored) -> Check:
    finer, coarse = result._finer, result.ranking().dropna(subset="value")
    if finer is None:
        can_refine = result._record.spec["model"]["type"] in ("lwr", "python", "sumo")
        offer = " To see whether smaller cells change the indices, run with --check-resolution."
        return Check("Resolution", None, _SAMPLING_ONLY + offer * can_refine)
    if not finer.complete:
        return Check("Resolution", False, "The study in smaller cells is unfinished. Run it again.", EVERY_VERDICT)
    fine = finer.ranking().dropna(subset="value")
    both = coarse.merge(fine, on="factor", suffixes=("", "_fine"))
    if not len(both):
        return Check("Resolution", len(coarse) == len(fine), "There is no variation, in one size of cell or both.")
    moved = (both["value_fine"] - both["value"]).abs()
    if finer._record.finished_samples != result._record.finished_samples:  # then sampling moves them too
        moved *= ~both["value_fine"].between(both["low"], both["high"])
    most, scale = both.loc[moved.idxmax()], both["value"].max() if coarse["statistic"][0] != "ST" else 1
    keeps_its_lead = coarse["factor"][0] in rivals(fine)
    passed = bool(moved.max() <= _RESOLVED * scale) and keeps_its_lead
    text = (
        f"With cells half as long, the {most['statistic']} of “{most['factor']}” moves most: from {most['value']:.3g} "
        f"to {most['value_fine']:.3g}.{'' if keeps_its_lead else f' The lead passes to “{fine.factor[0]}”.'} "
        + _SAMPLING_ONLY
        + " Take smaller cells (cells_per_road or cell_length) until the indices settle." * (not passed)
    )
    # What can be fixed is judged in both sizes of cell.
    return Check("Resolution", passed, text, () if keeps_its_lead else ("leads",))
