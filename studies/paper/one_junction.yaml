# Section 4.3.1: the turning shares are wrong at the centre junction only.
name: one junction
network: {type: manhattan, size: 5}
model:
  type: lwr
  diagram: {type: triangular, critical_density: 0.3, max_flux: 0.25}
  initial:
    - {density: 0.5}
  turning:
    - {junctions: centre, bias: $bias}
  time_step: 0.025
times: {start: 0, stop: 55, step: 1}
factors:
  bias: {type: uniform, low: 0, high: 0.2, nominal: 0}
design: {type: sweep, values: {bias: [0.1, 0.2]}}
distance: {solver: highs}
repeat:
  network.size: [3, 5, 7]
