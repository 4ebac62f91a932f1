"""The methods that `analysis.methods` can name."""

from sensi.sensitivity.methods.base import Method
from sensi.sensitivity.methods.correlation import DistanceCorrelation
from sensi.sensitivity.methods.delta import Delta
from sensi.sensitivity.methods.fast import FastIndices
from sensi.sensitivity.methods.morris import MorrisEffects
from sensi.sensitivity.methods.pawn import Pawn
from sensi.sensitivity.methods.rbd_fast import RbdFastIndices
from sensi.sensitivity.methods.scenarios import ScenarioDistances
from sensi.sensitivity.methods.screening import Screening
from sensi.sensitivity.methods.sobol import SobolIndices
from sensi.sensitivity.methods.sweep import SweepDistances
from sensi.sensitivity.methods.transport import TransportIndex
from sensi.sensitivity.methods.wasserstein import Wasserstein

METHODS: dict[str, Method] = {
    "wasserstein": Wasserstein(),
    "sobol": SobolIndices(),
    "screening": Screening(),
    "morris": MorrisEffects(),
    "fast": FastIndices(),
    "rbd_fast": RbdFastIndices(),
    "delta": Delta(),
    "pawn": Pawn(),
    "transport": TransportIndex(),
    "correlation": DistanceCorrelation(),
    "sweep": SweepDistances(),
    "scenarios": ScenarioDistances(),
}
