"""The runs that a design chose, and what each is for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from sensi.arrays import Floats, Ints
from sensi.errors import InputError
from sensi.sensitivity.factors import Factor

if TYPE_CHECKING:
    from sensi.sensitivity.designs.base import Design


@dataclass(frozen=True, eq=False)
class Sample:
    """The distinct runs of a design, and the run behind each of its rows."""

    design: "Design"
    factors: dict[str, Factor]
    runs: Floats  # (run, factor) codes; run 0 is the nominal run
    rows: Ints
    names: dict[str, int] = field(default_factory=dict)  # scenario -> run
    layout: dict[str, NDArray[Any]] = field(default_factory=dict)  # what else the design must remember

    def __post_init__(self) -> None:
        self.design.check_order(self)

    @cached_property
    def groups(self) -> dict[str, list[int]]:
        return groups_of(self.factors)

    def blocks(self) -> Ints:
        """The runs as (block, place). A block is what is resampled, and what is dropped, as a whole."""
        return self.design.blocks(self.rows)

    def redrawn(self) -> dict[str, Ints]:
        """Per factor or group, the (n, 2) pairs of runs that differ in it alone."""
        return self.design.redrawn(self)

    def draws(self) -> Ints:
        """The runs that are plain draws of all factors, with repeats."""
        return self.design.draws(self)


def groups_of(factors: Mapping[str, Factor]) -> dict[str, list[int]]:
    """The columns of each group, in order of first appearance. A factor with no group stands alone."""
    groups: dict[str, list[int]] = {}
    for column, (name, factor) in enumerate(factors.items()):
        if factor.group and factor.group in factors and factors[factor.group].group is None:
            raise InputError(f"the group of '{name}' has the name of the factor '{factor.group}'. Rename one.")
        groups.setdefault(factor.group or name, []).append(column)
    return groups
