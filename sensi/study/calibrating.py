"""A calibration's rounds: each evaluates the ensemble, and moves it towards the measurements."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from sensi.arrays import Bools, Floats
from sensi.calibration.errors import Readings
from sensi.calibration.smoother import Ensemble, next_round, prior_ensemble
from sensi.errors import StudyError
from sensi.sensitivity.chance import seeds
from sensi.sensitivity.designs.base import codes_at, collect
from sensi.sensitivity.designs.fitted import FEWEST_MEMBERS, Calibration
from sensi.sensitivity.designs.seeded import with_seeds
from sensi.store.chunks import failures_in, read_receipts
from sensi.store.rounds import discard_rounds, end_round, read_ensemble, round_store
from sensi.study.durations import durations, side_by_side
from sensi.study.failures import failure_message
from sensi.study.launch import Launch
from sensi.study.measurements.criteria import root_mean_square
from sensi.study.prepare import Prepared
from sensi.study.schemes import under_each
from sensi.wording import amount


@dataclass(frozen=True)
class _RandomReadings(Readings):
    """A random model misses a reading by its own `scatter` too. Errors that are estimated hold that already."""

    scatter: Floats

    @cached_property
    def first_errors(self) -> Floats:
        return np.hypot(super().first_errors, self.scatter * self.is_stated)


def calibrated(launch: Launch, study: Prepared, design: Calibration) -> Prepared:
    """The study with its posterior for a sample. Finished rounds are not run again."""
    assert study.measurements
    store, is_fitted = launch.recorder.store, ~study.measurements.table["held_out"].to_numpy()
    measured, factors = study.measurements.readings(is_fitted), study.sample.factors
    size = study.runs_per_round
    if state := read_ensemble(store):
        ensemble = Ensemble(state["members"], state["weights"])
        misfits, lost = state["misfits"].tolist(), int(state["lost"])
    else:
        rng = np.random.default_rng([design.seed, 0])
        ensemble, misfits, lost = prior_ensemble(design.samples, len(factors), is_fitted.sum(), rng), [], 0
    if len(misfits) < design.rounds:
        launch.open(study)  # so that the store says whose it is
    took = durations(study)
    for number in range(len(misfits) + 1, design.rounds + 1):
        later = (design.rounds - number) * size + len(study.sample.runs)
        launch.progress.others = (number - 1) * size, later, len(study.pairs)
        estimating = side_by_side(took.methods, launch.progress.threads)
        launch.progress.later_seconds = (design.rounds - number + 1) * took.round + estimating
        modelled, is_usable = _round(launch, study, ensemble, number)
        modelled, again = np.split(modelled[:, is_fitted], [design.samples])
        is_usable, readings = is_usable[: design.samples], measured
        if len(changes := (again - modelled[: len(again)])[~np.isnan(again + modelled[: len(again)]).any(axis=1)]):
            given = {one.name: getattr(measured, one.name) for one in fields(measured)}
            readings = _RandomReadings(**given, scatter=np.sqrt((changes**2).mean(axis=0) / 2))
        mean = modelled[is_usable].mean(axis=0)
        misfits.append(root_mean_square((mean - readings.measured) / readings.at(mean).first_errors))
        rng, lost = np.random.default_rng([design.seed, number]), lost + int((~is_usable).sum())
        ensemble = next_round(ensemble, modelled, is_usable, readings, design.rounds - number + 1, rng)
        launch.recorder.check_lock()
        end_round(store, ensemble._asdict() | {"misfits": misfits, "lost": lost})
        launch.say(
            f"Round {number} of {design.rounds}: the readings are missed by {amount(misfits[-1])} times their errors."
        )
        launch.progress.others, launch.progress.later_seconds = (number * size, 0, 0), 0.0
    discard_rounds(store)
    scores = ensemble.scores
    centre = codes_at(ndtr(scores.mean(axis=0, keepdims=True)), factors)[0]
    sample = collect(design, factors, codes_at(ndtr(scores), factors), centre)
    sample = under_each(with_seeds(sample) if study.sample.is_seeded else sample, study.schemes)
    fit = {"shift": scores.mean(axis=0).tolist(), "spread": scores.std(axis=0, ddof=1).tolist()}
    return replace(study, sample=sample, fit=fit | {"drift": ensemble.drift, "misfits": misfits, "lost": lost})


def _round(launch: Launch, study: Prepared, ensemble: Ensemble, number: int) -> tuple[Floats, Bools]:
    """Each member's readings, and whether its run succeeded. Schemes are fitted under the base.

    A random model's runs each have a new seed, and the first members follow once more, to show its scatter.
    """
    assert study.model.sites
    codes = codes_at(ndtr(ensemble.scores), study.sample.factors)
    if study.sample.is_seeded:
        codes = np.vstack([codes, codes])[: study.runs_per_round]
        codes = np.column_stack([codes, seeds(study.design.seed, "rounds", len(codes), number)])
    if study.schemes:
        codes = np.column_stack([codes, np.full(len(codes), study.schemes.codes[0])])
    sample = collect(study.design, study.factors, codes, codes[0])
    bare = replace(study, sample=sample, schemes=None, methods=(), observed=None, measurements=None, kept_runs=1)
    own = launch.on(store := round_store(launch.recorder.store, number))
    own.retried = set(failures_in(read_receipts(store, "blocks")))
    contents = own.evaluate(bare, sample.runs, np.empty((0, 2), np.int64)).contents
    is_usable = ~contents.failed_runs()[sample.rows]
    are_enough = is_usable[: len(ensemble.scores)].sum() >= FEWEST_MEMBERS
    if not is_usable.all() and not (study.analysis.drop_failed and are_enough):
        where = f"round {number} of the calibration, whose runs are in {store.url}, can't go on"
        raise StudyError(failure_message(bare, contents.failures(), where, needs_nominal=False))
    return contents.array(study.model.sites.array)[sample.rows], is_usable
