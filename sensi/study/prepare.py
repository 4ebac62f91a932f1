"""A spec, checked as a whole and turned into the objects that run it. Nothing is written here."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sensi.arrays import Floats, Ints
from sensi.errors import InputError, Key, did_you_mean, under
from sensi.inputs.clock import Period
from sensi.inputs.schema import parse, parse_typed
from sensi.models.base import Model, Setting
from sensi.models.factors import DeclaredFactors, declare_factors, in_base_units, refuse_units
from sensi.models.own_code import name_of
from sensi.models.registry import MODELS, model_type
from sensi.network.network import Network
from sensi.sensitivity.analysis import Analysis, check_methods, metrics_needed, pairs_needed
from sensi.sensitivity.chance import CHANCE, Seed, is_seeded
from sensi.sensitivity.designs.base import Design, Sample, check_size
from sensi.sensitivity.designs.fitted import FEWEST_MEMBERS, Calibration
from sensi.sensitivity.designs.latin import Latin
from sensi.sensitivity.designs.registry import DESIGNS
from sensi.sensitivity.designs.seeded import with_seeds
from sensi.sensitivity.designs.sweep import Sweep
from sensi.sensitivity.factors import Factor
from sensi.store.tables import OBSERVED_RUN
from sensi.study.measurements.read import Measurements, read_measurements
from sensi.study.notation import read_start, with_elapsed_times, with_ids_as_written
from sensi.study.observed import Observed, read_observed
from sensi.study.posterior import Carried
from sensi.study.schemes import Schemes, check_outputs, drawn_factors, read_schemes, scheme_count, under_each
from sensi.study.spec import Distance, Spec, build_network, build_times, build_warm_up
from sensi.traffic.measures.read import read_measures, threshold_notes
from sensi.traffic.quantities import QUANTITIES
from sensi.traffic.scenario.rules import Source
from sensi.transport.distance import Transport
from sensi.transport.metrics import ALWAYS_STORED, METRICS

MAX_RUN_BYTES = 2_000_000_000  # of one run's fields, which a task holds whole
MAX_FITTED_VALUES = 150_000_000  # members times readings, which a round of a calibration holds a few times
_SEEDS_ALONE = 16  # for a random model with no design


@dataclass(frozen=True)
class Prepared:
    name: str
    spec: dict[str, Any]
    folder: Path
    network: Network
    times: Floats
    warm_up: float
    factors: dict[str, Factor]  # those that are drawn, then a random model's seed, then one that is compared
    schemes: Schemes | None
    places: dict[str, tuple[str, Any]]
    design: Design
    sample: Sample
    analysis: Analysis
    methods: tuple[str, ...]
    metrics: tuple[str, ...]
    model: Model
    distance: Distance
    transport: Transport
    observed: Observed | None
    kept_runs: int | None
    notes: tuple[str, ...]  # on how its tables were read
    measurements: Measurements | None = None
    fit: Mapping[str, Any] | None = None  # what a calibration's rounds found, once they have run

    @property
    def samples(self) -> int | None:
        return getattr(self.design, "samples", None)

    @property
    def runs_per_round(self) -> int:
        """Of a calibration. A random model runs some members twice."""
        return (self.samples or 0) + FEWEST_MEMBERS * self.sample.is_seeded

    @property
    def run_bytes(self) -> int:
        """Of its fields and its traffic."""
        by_road = len(QUANTITIES) * len(self.network.roads) * self.model.gives_traffic
        return 8 * len(self.times) * (len(self.network.cell_lengths) + by_road)

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.model.outputs

    @property
    def needed_outputs(self) -> list[str]:
        """Those that every run must have, even one that was stored before the model gave them."""
        named = {*self.model.own_outputs, *(method.partition(":")[2] for method in self.methods)}
        named |= {measure.name for measure in self.model.measures}
        return [name for name in self.outputs if name in named]

    def __getstate__(self) -> dict[str, Any]:
        """Workers have the tables of pairs, and the model its sites."""
        return {name: value for name, value in vars(self).items() if name not in ("pairs", "measurements")}

    @cached_property
    def pairs(self) -> Ints:
        pairs = pairs_needed(self.sample, self.methods, self.outputs)
        if self.observed is None:
            return pairs
        runs = np.arange(len(self.sample.runs))
        return np.concatenate([pairs, np.column_stack([np.full_like(runs, OBSERVED_RUN), runs])])

    def with_samples(self, samples: int) -> "Prepared":
        design = self.design.model_copy(update={"samples": samples})
        return replace(self, design=design, sample=sample_of(design, self.factors, self.folder, self.schemes))


def _bare_step(times: Any, network: Network) -> list[str]:
    """Beside a stop such as "09:00", a step of 6 was more likely meant in minutes."""
    if not (network.physical and isinstance(times, Mapping) and isinstance(times["stop"], str)):
        return []
    text = f"The step of the output times has no unit, so it is read as {times['step']} seconds."
    return [text] * (not isinstance(times["step"], str))


def prepare(data: Mapping[str, Any], folder: Path) -> Prepared:
    spec = parse(Spec, data)
    model_spec = {"type": "python", "function": spec.model} if callable(spec.model) else spec.model
    kind, carried = model_type(model_spec), None
    if isinstance(spec.design, Mapping) and spec.design.get("type") == "posterior":
        carried = Carried(spec.design, folder)
        data = {**data, "factors": carried.declared(spec.factors, model_spec)}
    with under("network"):
        network = build_network(spec.network, folder)
    if not network.physical and kind == "lwr":
        parts = {key: data.get(key) for key in ("times", "warm_up", "factors", "design", "distance")}
        refuse_units({"model": {**model_spec, "version": None}, **parts})
    written = with_ids_as_written({**data, "model": model_spec}, network)
    start = read_start(spec.start, network)
    spec = parse(Spec, with_elapsed_times(written, start))
    model_spec = spec.model
    with under("times"):
        times = build_times(spec.times)
        if (size := 8 * len(times) * len(network.cell_lengths)) > MAX_RUN_BYTES:
            raise InputError(
                f"one run would hold {size / 1e9:.1f} GB, over the limit of {MAX_RUN_BYTES / 1e9:.1f} GB. "
                "Take fewer output times or longer cells."
            )
    source = Source(network, {}, folder, Period(float(times[-1]), start, network.physical))
    declared = declare_factors(spec.factors, source, model_spec if kind == "lwr" else None)
    with under("warm_up"):
        warm_up = build_warm_up(spec.warm_up, times)
        if warm_up and kind not in ("lwr", "sumo") and not (spec.measures or spec.measurements):
            raise InputError("this model's outputs are its own, and there are no measures, so this would do nothing.")
    with under("measures"):
        measures = read_measures(spec.measures or {}, network)
    with under("measurements"):
        measured = read_measurements(spec.measurements, folder, network, source.period, warm_up, kind == "lwr")
    with under("compare"):
        schemes = read_schemes(written, declared.laws)
        if schemes and kind == "fields":
            raise InputError("ready fields can't be run under each scheme. Use a function that reads them.")
    drawn = drawn_factors(declared.laws, schemes)
    declared.laws = drawn | declared.laws
    if carried:
        sample = under_each(carried.sample(drawn), schemes)
        design = sample.design
    else:
        with under("design"):
            design = _design(spec.design, declared, kind, schemes)
            is_of_seeds = not drawn and isinstance(design, Latin)  # if the model turns out to take them
            sample = sample_of(Sweep() if is_of_seeds else design, declared.laws, folder, schemes)
    if isinstance(design, Calibration):
        _refuse_calibration(design, measured)
    table_rows = sample.runs[sample.rows] if design.type == "table" else None
    ranges = declared.ranges(design.extra_values())
    sites = measured and measured.sites
    setting = Setting(network, times, declared, ranges, folder, table_rows, start, measures, warm_up, sites)
    model = MODELS[kind](model_spec, setting)
    factors = declared.laws
    if model.takes_seed:
        _refuse_the_name_of_chance(factors, sample)
        factors = drawn | {CHANCE: Seed()} | factors
        design = Latin(samples=_SEEDS_ALONE) if not drawn and isinstance(design, Sweep) else design
    if carried and model.takes_seed:
        sample = under_each(with_seeds(carried.sample(drawn)), schemes)
    elif model.takes_seed or not drawn:
        with under("design"):
            sample = sample_of(design, factors, folder, schemes)
    model.doubts += tuple(carried.doubts(sample, network) if carried else ())
    if schemes:
        with under("compare"):
            check_outputs(schemes, model.outputs)
    with under("analysis"):
        methods = tuple(spec.analysis.methods or (design.default_methods if drawn else ()))
        metrics = checked_metrics(methods, spec.analysis.metrics, design, drawn, model.outputs)
    with under("distance"):
        transport = make_transport(network, spec.distance)
    with under("observed", "path"):
        observed = read_observed(spec.observed, folder, network, times, start) if spec.observed else None
    prepared = Prepared(
        name=spec.name,
        spec=_as_json(written),
        folder=folder,
        network=network,
        times=times,
        warm_up=warm_up,
        factors=factors,
        schemes=schemes,
        places=declared.places,
        design=design,
        sample=sample,
        analysis=spec.analysis,
        methods=methods,
        metrics=metrics,
        model=model,
        distance=spec.distance,
        transport=transport,
        observed=observed,
        kept_runs=spec.store.kept_runs and max(spec.store.kept_runs, scheme_count(schemes)),
        notes=(
            *model.notes,
            *_bare_step(written["times"], network),
            *threshold_notes(spec.measures or {}, measures, network),
            *sample.notes,
            *(observed.notes if observed else ()),
            *(measured.notes if measured else ()),
            *(carried.notes(sample) if carried else ()),
        ),
        measurements=measured,
    )
    with under("analysis"):
        _ = prepared.pairs  # refuses too many, and methods that the sample doesn't suit
    return prepared


def _refuse_the_name_of_chance(factors: Mapping[str, Factor], sample: Sample) -> None:
    keys: list[Key] = [("factors", name) for name, law in factors.items() if CHANCE in (name, law.group)]
    for key in keys + [("design", "scenarios", CHANCE)] * (CHANCE in sample.names):
        raise InputError(f"the model is random, and '{CHANCE}' stands for its seed. Choose another name.", key)


def _refuse_calibration(design: Calibration, measured: Measurements | None) -> None:
    if measured is None:
        raise InputError("a calibration needs something to fit. Add measurements: {path: FILE}.", ("design",))
    if measured.table["held_out"].all():
        raise InputError("this leaves no detector to fit. Hold out fewer.", ("measurements", "hold_out"))
    if design.samples * len(measured.table) > MAX_FITTED_VALUES:
        most = f"{len(measured.table):,} readings allow {MAX_FITTED_VALUES // len(measured.table):,} samples at most"
        raise InputError(f"{most}. Ask for fewer, or join the readings into longer intervals.", ("design", "samples"))


def sample_of(design: Design, factors: dict[str, Factor], folder: Path, schemes: Schemes | None) -> Sample:
    """A spec with neither factors to draw nor a design is the nominal run alone, under each scheme."""
    drawn = drawn_factors(factors, schemes)
    if not drawn and is_seeded(factors) and isinstance(design, Latin):
        return under_each(_seeds_alone(design), schemes)
    if not drawn and design.model_dump() == Sweep().model_dump():
        alone = Sample(design, {}, np.empty((1, 0)), np.empty(0, np.int64), layout={"columns": np.empty(0, np.int64)})
        return under_each(alone, schemes)
    if schemes and not drawn:
        raise InputError(f"'{schemes.factor}' is compared, so there is nothing to vary. Add factors, or remove this.")
    if schemes and schemes.factor in design.extra_values():
        raise InputError(f"every row runs under each value of '{schemes.factor}', so the design can't set it.")
    sample = design.sample(drawn, folder)
    return under_each(with_seeds(sample) if is_seeded(factors) else sample, schemes)


def _seeds_alone(design: Latin) -> Sample:
    for key in (key for key in ("tolerance", "correlation") if getattr(design, key)):
        raise InputError("only the seed varies, so there are no factors or indices for this. Remove it.", (key,))
    check_size(design.samples, [CHANCE], "samples")
    return with_seeds(Sample(design, {}, np.empty((1, 0)), np.zeros(design.samples, np.int64)))


def make_transport(network: Network, distance: Distance) -> Transport:
    return Transport(network, distance.solver, distance.reservoir, distance.price)


def checked_metrics(
    methods: tuple[str, ...], extra: Any, design: Design, factors: dict[str, Factor], outputs: tuple[str, ...]
) -> tuple[str, ...]:
    """All the metrics to store for these methods and these extra ones, both of which are checked."""
    for index, metric in enumerate(extra):
        if metric not in METRICS:
            raise InputError(f"unknown metric '{metric}'. {did_you_mean(metric, METRICS)}", ("metrics", index))
    if methods:
        check_methods(methods, design, factors, outputs=outputs, metrics=METRICS)
    wanted = {*ALWAYS_STORED, *extra, *metrics_needed(methods, outputs)}
    return tuple(metric for metric in METRICS if metric in wanted)


def _design(spec: Any, declared: DeclaredFactors, model_kind: str, schemes: Schemes | None) -> Design:
    if spec is None and drawn_factors(declared.laws, schemes):
        raise InputError("factors need a design. Add, for one: design: {type: sobol, samples: 256}")
    if spec is None:
        return Sweep()
    if isinstance(spec, Mapping):
        spec = dict(spec)
        if isinstance(spec.get("values"), Mapping):
            spec["values"] = _by_member(spec["values"], declared)
        if isinstance(spec.get("scenarios"), Mapping):
            spec["scenarios"] = {name: _by_member(one, declared) for name, one in spec["scenarios"].items()}
        if model_kind == "fields" and spec.get("type") == "table":
            spec.setdefault("nominal_row", 1)  # no other field could serve as the nominal one
    return parse_typed(DESIGNS, spec)


def _by_member(values: Any, declared: DeclaredFactors) -> Any:
    """Values given for a factor with `per` go to each of its members."""
    if not isinstance(values, Mapping):
        return values
    return {
        member: in_base_units(value) if declared.is_numeric(member) else value
        for name, value in values.items()
        for member in declared.families.get(name, [name])
    }


def _as_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _as_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_json(item) for item in value]
    if isinstance(value, Network):
        return {"type": "tables"}
    if isinstance(value, float) and not np.isfinite(value):
        return repr(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return name_of(value) if callable(value) else repr(value)
