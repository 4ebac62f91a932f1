"""The spec's `compare`: the factor whose values are the schemes, and a sample that has every row under each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pydantic import ConfigDict, Field

from sensi.errors import InputError, Key, did_you_mean, under
from sensi.inputs.clock import parse_moment
from sensi.inputs.schema import Schema, parse
from sensi.inputs.units import dimension_of
from sensi.sensitivity.chance import Seed
from sensi.sensitivity.designs.base import Factors, Sample, check_size
from sensi.sensitivity.factors import Choice
from sensi.sensitivity.values import refuse_repeats
from sensi.wording import shown


class Compare(Schema):
    """The schemes to compare.

    Args:
        factor: The choice factor whose values they are. Its nominal value is the base.
        by: The output or measure that the report leads with; by default vehicle_hours.
        names: A name for each of the factor's values, in their order.
        higher_is_better: Outputs or measures of which more is better.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)

    factor: str
    by: str | None = None
    names: list[str] | None = None
    higher_is_better: list[str] = Field(default_factory=list)


class Schemes(NamedTuple):
    """The base comes first, and the others are the options."""

    factor: str
    codes: list[float]
    labels: list[Any]  # each one's name, or else its value
    titles: list[str]  # for sentences
    by: str | None
    higher_is_better: list[str]

    def title(self, place: int) -> str:
        return self.titles[place]


def read_schemes(study_spec: Mapping[str, Any], factors: Factors) -> Schemes | None:
    """From a whole spec as it was written, since that has the values' units."""
    if (spec := study_spec.get("compare")) is None:
        return None
    if not isinstance(spec, str | Mapping):
        raise InputError(f"expected the name of one choice factor, got {spec!r:.60}.")
    given = parse(Compare, spec if isinstance(spec, Mapping) else {"factor": spec})
    name = given.factor if given.factor in factors else given.factor.removeprefix("$")
    with under(*["factor"] * isinstance(spec, Mapping)):
        law = _choice(name, factors)
    if given.names is not None:
        with under("names"):
            if len(given.names) != len(law.values):
                raise InputError(f"there are {len(given.names)} names for {len(law.values)} values. Give one each.")
            refuse_repeats(given.names)
    labels = given.names or [shown(value) if isinstance(value, list | dict | None) else value for value in law.values]
    codes, base = list(map(law.encode, law.values)), law.encode(law.nominal_value())
    titles = given.names or [_title(name, value) for value in study_spec["factors"][name]["values"]]
    order = sorted(range(len(codes)), key=lambda place: codes[place] != base)
    codes, labels, titles = [codes[at] for at in order], [labels[at] for at in order], [titles[at] for at in order]
    return Schemes(name, codes, labels, titles, given.by, given.higher_is_better)


def _title(factor: str, value: Any) -> str:
    """A value such as `true` or `90 s` says nothing without its factor."""
    is_a_name = isinstance(value, str) and not (dimension_of(value) or parse_moment(value))
    return value if is_a_name else f"{factor} = {shown(value)}"


def _choice(name: str, factors: Factors) -> Choice:
    if any(one.startswith(f"{name}[") for one in factors):
        raise InputError(f"'{name}' is a factor per place, and schemes are the values of one. Remove its 'per'.")
    if name not in factors:
        hint = did_you_mean(name, factors) if factors else "Add it under 'factors'."
        raise InputError(f"no factor is named '{name}'. {hint}")
    if not isinstance(law := factors[name], Choice):
        fix = "List the schemes, as {type: choice, values: [...]}."
        raise InputError(f"'{name}' is of type {law.type}, and only a choice can be compared. {fix}")
    if law.group:
        raise InputError(f"'{name}' is chosen, and not drawn with others. Remove its 'group'.")
    return law


def check_outputs(schemes: Schemes, outputs: Sequence[str]) -> None:
    named: dict[Key, str | None] = {("higher_is_better", at): one for at, one in enumerate(schemes.higher_is_better)}
    for key, name in (named | {("by",): schemes.by}).items():
        if name is not None and name not in outputs:
            raise InputError(f"no output or measure is named '{name}'. {did_you_mean(name, outputs)}", key)


def scheme_count(schemes: Schemes | None) -> int:
    """The runs for each row of the design."""
    return len(schemes.codes) if schemes else 1


def drawn_factors(factors: Factors, schemes: Schemes | None) -> dict[str, Any]:
    """The inputs that the design varies."""
    compared = schemes.factor if schemes else None
    return {name: law for name, law in factors.items() if name != compared and not isinstance(law, Seed)}


def under_each(sample: Sample, schemes: Schemes | None) -> Sample:
    """The same sample under the base, where the runs that follow each of its own are that one under each option.

    The scheme is a last column of `runs`, and not among the sample's `factors`, so that no method gives it an index.
    """
    if schemes is None:
        return sample
    count = len(schemes.codes)
    check_size(count * len(sample.runs), [*sample.factors, schemes.factor], "samples")
    runs = np.column_stack([sample.runs.repeat(count, axis=0), np.tile(schemes.codes, len(sample.runs))])
    names = {name: count * run for name, run in sample.names.items()}
    return replace(sample, runs=runs, rows=count * sample.rows, names=names)
