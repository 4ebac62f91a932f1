"""Pictures of results, public as `sensi.plot`. Each returns a matplotlib Figure, and draws into `ax` if given one.

The examples read the stores that `sensi run studies/quickstart.yaml` and `sensi run studies/closures.yaml` write.
"""

from sensi.report.distance_plots import distance_over_factor, distance_over_time, spread_over_time
from sensi.report.index_plots import convergence, indices_over_time, ranking
from sensi.report.map_plots import density, network, ranking_map, road_map, transport

__all__ = [
    "convergence", "density", "distance_over_factor", "distance_over_time", "indices_over_time", "network",
    "ranking", "ranking_map", "road_map", "spread_over_time", "transport",
]  # fmt: skip
