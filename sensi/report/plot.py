"""Pictures of results, public as `sensi.plot`. Each returns a matplotlib Figure, and draws into `ax` if given one.

The examples read the stores that `sensi run` makes of quickstart.yaml, closures.yaml and town/bypass.yaml in studies/,
and of the study that `sensi init` builds from corridor/detectors.csv there.
"""

from sensi.report.answer_plots import comparison, comparison_ranking, fan_chart, space_time, value_of_information
from sensi.report.distance_plots import distance_over_factor, distance_over_time, spread_over_time
from sensi.report.fit_plots import advice, calibration, journey_times, readings, speeds, validation
from sensi.report.index_plots import convergence, indices_over_time, ranking
from sensi.report.map_plots import density, network, ranking_map, road_map, transport

__all__ = [
    "advice", "calibration", "comparison", "comparison_ranking", "convergence", "density", "distance_over_factor",
    "distance_over_time", "fan_chart", "indices_over_time", "journey_times", "network", "ranking", "ranking_map",
    "readings", "road_map", "space_time", "speeds", "spread_over_time", "transport", "validation",
    "value_of_information",
]  # fmt: skip
