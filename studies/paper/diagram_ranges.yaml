# Section 4.2: each parameter of the fundamental diagram over its range, at time 20.
name: fundamental diagram, over its ranges
network: {type: manhattan, size: 5}
model:
  type: lwr
  diagram: {type: triangular, critical_density: $critical_density, max_flux: $max_flux}
  initial:
    - {roads: rightward, density: 0.5}
  time_step: 0.025
factors:
  critical_density: {type: uniform, low: 0.15, high: 0.5, nominal: 0.3}
  max_flux: {type: uniform, low: 0.15, high: 0.4, nominal: 0.25}
times: [20]
design:
  type: sweep
  values:
    critical_density: {start: 0.15, stop: 0.5, step: 0.025}
    max_flux: {start: 0.15, stop: 0.4, step: 0.025}
distance: {solver: highs}
repeat:
  network.size: [5, 6, 7]
