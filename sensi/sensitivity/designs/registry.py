"""The designs that a spec can name."""

from sensi.sensitivity.designs.base import Design
from sensi.sensitivity.designs.fast import Fast
from sensi.sensitivity.designs.fitted import Calibration, Posterior
from sensi.sensitivity.designs.latin import Latin, RbdFast
from sensi.sensitivity.designs.morris import Morris
from sensi.sensitivity.designs.scenarios import Scenarios
from sensi.sensitivity.designs.sobol import Sobol
from sensi.sensitivity.designs.sweep import Sweep
from sensi.sensitivity.designs.table import Table

DESIGNS: dict[str, type[Design]] = {
    design.model_fields["type"].default: design
    for design in (Sobol, Sweep, Scenarios, Morris, Fast, RbdFast, Latin, Table, Calibration, Posterior)
}
