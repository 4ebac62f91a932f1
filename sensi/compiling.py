"""Whether this process is compiling a kernel, for those who ask without importing numba."""

METRIC = "sensi-compiling"  # in a worker's heartbeat
under_way: list[object] = []
