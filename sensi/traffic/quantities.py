"""What is told of each road beside its densities, and the cumulative counts from which it follows."""

# A run's traffic is an array (time, quantity, road). The order is part of the store's format.
QUANTITIES = ("flow", "speed", "queue")
FLOW, SPEED, QUEUE = range(3)

# A cell counts as queue from critical density on, and in full from this share of the way to jam density.
FULL_QUEUE = 0.1

# The curves of a *leg*, which is a road, the queue outside an entry or a cell, each at one moment. A cell has only the
# first two.
PASSED = 0  # the vehicles that have left it
PRESENT = 1  # those that are on it
SPENT = 2  # the time that all have spent on it
FREE = 3  # the time that the distance driven on it would take at free speed, plus a constant
CURVES = 4
