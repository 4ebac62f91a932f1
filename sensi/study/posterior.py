"""`design: {type: posterior}`: the factors and draws of a stored calibration, for another study."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sensi.errors import InputError, StudyError, did_you_mean, some_of, under
from sensi.inputs.references import references
from sensi.inputs.schema import parse
from sensi.inputs.urls import is_local
from sensi.models.base import Doubt
from sensi.network.network import Network
from sensi.sensitivity.designs.base import Factors, Sample
from sensi.sensitivity.designs.fitted import Posterior, fitted_factors
from sensi.sensitivity.factors import Factor
from sensi.study.checks.fit import fit_checks
from sensi.study.result import Result


class Carried:
    """Errors have their whole key."""

    def __init__(self, spec: Mapping[str, Any], folder: Path) -> None:
        with under("design"):
            self._design = parse(Posterior, spec)
        url = self._design.store
        with under("design", "store"):
            self._result = result = Result(folder / Path(url).expanduser() if is_local(url) else url)
            if result._design.type != "calibration":
                raise InputError(f"{url} has a {result._design.type} design. Name the store of a calibration.")
            if not result.complete:
                raise InputError(f"the calibration in {url} hasn't finished. Run it again first.")

    def declared(self, factors: Mapping[str, Any], model: Mapping[str, Any]) -> dict[str, Any]:
        """A spec's factors, after those of the calibration that its model uses and it doesn't declare."""
        used, schemes = {name for _, name in references(model)}, self._result._schemes
        stored = self._result._record.spec["factors"]
        is_used = (name for name in stored if name in used or model["type"] != "lwr")
        return {name: stored[name] for name in is_used if not schemes or name != schemes.factor} | dict(factors)

    def sample(self, factors: Factors) -> Sample:
        result, stored = self._result, self._result._drawn_factors
        shared = [name for name in factors if name in stored]
        for place, name in enumerate(self._design.factors or ()):
            if not any(name in (one, one.partition("[")[0]) for one in shared):
                message = f"'{name}' is no factor of both studies. {did_you_mean(name, shared)}"
                raise InputError(message, ("design", "factors", place))
        if chosen := self._design.factors:
            shared = [name for name in shared if name in chosen or name.partition("[")[0] in chosen]
        if not shared:
            fix = f"Use some of them in the model: {some_of(list(stored), 6)}."
            raise InputError(f"this study has none of that calibration's factors. {fix}", ("design", "store"))
        try:
            values = result.runs.loc[[0, *result.draws[~result._contents.failed_runs()[result.draws]]]]
        except StudyError as error:
            raise InputError(str(error), ("design", "store")) from None
        if (samples := self._design.samples or len(values) - 1) >= len(values):
            message = f"the calibration has only {len(values) - 1:,} draws. Ask for that many or fewer."
            raise InputError(message, ("design", "samples"))
        carried = {name: _codes(name, factors[name], values[name].tolist()[: samples + 1]) for name in shared}
        return self._design.model_copy(update={"samples": samples, "factors": shared}).carrying(factors, carried)

    def notes(self, sample: Sample) -> list[str]:
        fitted = fitted_factors(sample.design, sample.factors)
        text = f"The calibration “{self._result.name}” gives the draws of {some_of(fitted, 6)}."
        if drawn := [name for name in sample.factors if name not in fitted]:
            text += f" These come from their own laws: {some_of(drawn, 6)}."
        if unused := [name for name in self._result._drawn_factors if name not in fitted]:
            text += (
                f" These were fitted along with them and aren't taken, so the fit may not hold: {some_of(unused, 6)}."
            )
        return [text]

    def doubts(self, sample: Sample, network: Network) -> list[Doubt]:
        """A poor fit stays poor, and a road's factor means something only on that road."""
        result, texts = self._result, []
        if failed := [check for check in fit_checks(result._validation) if check.failed]:
            names = ", ".join(check.name.lower() for check in failed)
            texts.append(f"“{result.name}” failed some checks: {names}. {failed[0].text}")
        places = (result._record.places.get(name, ()) for name in fitted_factors(sample.design, sample.factors))
        roads = dict.fromkeys(str(place[1]) for place in places if place and place[0] == "roads")
        if others := [road for road in roads if _traits(network, road) != _traits(result.network, road)]:
            texts.append(
                f"Some roads have another name, length, speed or capacity than in “{result.name}”: {some_of(others)}. "
                "What was fitted for them there may not hold here. Use that study's network."
            )
        return [Doubt("Calibration", " ".join(texts))] * bool(texts)


def _traits(network: Network, road: str) -> list[Any] | None:
    place = network.road_places.get(road)
    return None if place is None else network.roads[["name", "length", "free_speed", "capacity"]].iloc[place].tolist()


def _codes(name: str, law: Factor, values: list[Any]) -> Any:
    with under("factors", name.partition("[")[0]):
        codes = np.array([law.encode(value) for value in values])
        low, high = law.quantile(np.array([0.0, 1.0]))
        if codes.min() < low or codes.max() > high:
            raise InputError(
                f"the calibration's draws of '{name}' reach from {codes.min():g} to {codes.max():g}, beyond this law. "
                "Widen it, or remove it to take the calibration's own."
            )
    return codes
