"""Designs whose draws are fitted to measurements: by this study, or by an earlier one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from sensi.arrays import Floats
from sensi.errors import InputError
from sensi.sensitivity.designs.base import Design, Factors, Sample, check_size, codes_at, collect, nominal_codes
from sensi.sensitivity.designs.latin import hypercube
from sensi.sensitivity.values import Whole

FEWEST_MEMBERS = 16


class Calibration(Design):
    """A fit of the factors to the measurements. Their laws are the prior, and the draws end as the posterior.

    Until the rounds have run, a sample of the prior stands in.

    Args:
        samples: The number of draws. Take twice as many as there are factors, or more.
        rounds: How often the draws are run and moved.
        seed: Of the draws.
    """

    type: Literal["calibration"] = "calibration"
    samples: Whole = Field(default=256, ge=FEWEST_MEMBERS)
    rounds: Whole = Field(default=8, ge=1, le=100)

    default_methods = ("correlation",)

    def lay_out(self, factors: Factors, folder: Path) -> Sample:
        check_size(self.samples, factors, "samples")
        for name, law in factors.items():
            if not law.ordered and law._value_count > 2:
                raise InputError(
                    f"the values of '{name}' have no order, so a fit can't move from one towards another. Calibrate "
                    "once for each of them, with 'repeat', or make each a factor of true and false."
                )
        return collect(self, factors, codes_at(hypercube(self.samples, self.seed, len(factors)), factors))


class Posterior(Design):
    """The draws of a finished calibration. Other factors are drawn from their laws, as a Latin hypercube.

    Args:
        store: The calibration's store: a URL, or a path from the spec's folder.
        samples: How many of its draws to take; by default all.
        factors: Which factors to take; by default all that both studies have.
        seed: Of the other factors' draws.
    """

    type: Literal["posterior"] = "posterior"
    store: Annotated[str, BeforeValidator(lambda path: str(path) if isinstance(path, Path) else path)]
    samples: Whole | None = Field(default=None, ge=2)
    factors: list[str] | None = Field(default=None, min_length=1)

    default_methods = ("correlation",)

    def carrying(self, factors: Factors, carried: Mapping[str, Floats]) -> Sample:
        """`carried` holds some factors' codes: the nominal one, and then one for each of `samples`."""
        assert self.samples
        codes = np.vstack([nominal_codes(factors), codes_at(hypercube(self.samples, self.seed, len(factors)), factors)])
        for name, column in carried.items():
            codes[:, list(factors).index(name)] = column
        return collect(self, factors, codes[1:], codes[0])


def fitted_factors(design: Design, factors: Factors) -> list[str]:
    """Those whose draws are fitted, and so don't follow their laws."""
    if isinstance(design, Posterior):
        return design.factors or []
    return list(factors) if isinstance(design, Calibration) else []
