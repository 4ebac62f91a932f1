# Which junctions' turning shares are most worth measuring?
#
# Each junction gets a factor of its own, and pairwise Morris screening ranks them by how far the traffic moves
# when that junction's shares alone change. For your own roads, replace `network` and `initial`.
name: junctions

network: {type: manhattan, size: 5}

model:
  type: lwr
  initial:
    - {density: 0.05}
    - {roads: rightward, density: 0.4}
  turning:
    - {tilt: $turning}            # multiplies alternate shares by exp(+x) and exp(-x): valid at any junction

times: {start: 5, stop: 20, step: 5}

factors:
  turning: {type: uniform, low: -0.2, high: 0.2, per: junction}

design: {type: morris, samples: 32, seed: 1}
analysis: {methods: [screening]}
