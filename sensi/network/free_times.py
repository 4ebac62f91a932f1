"""How long roads take to drive when they are empty."""

from scipy.sparse import csr_array

from sensi.arrays import Floats
from sensi.network.network import Network


def crossing_times(network: Network) -> Floats:
    """Of each road, at free speed."""
    return (network.roads["length"] / network.roads["free_speed"]).to_numpy()


def turn_graph(network: Network, crossing: Floats | None = None) -> csr_array:
    """From each road's head to that of each road that it may turn into, in its time; by default at free speed."""
    crossing, roads = crossing_times(network) if crossing is None else crossing, len(network.roads)
    return csr_array((crossing[network.turn_to], (network.turn_from, network.turn_to)), (roads, roads))
