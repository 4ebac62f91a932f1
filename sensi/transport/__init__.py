"""Wasserstein distances on a road network: the LP, HiGHS and the network simplex."""
