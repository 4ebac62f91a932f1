# Section 4.2: one wrong value of each parameter, over time.
name: fundamental diagram, over time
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
times: {start: 0, stop: 100, step: 1}
design:
  type: scenarios
  scenarios:
    critical density 0.2: {critical_density: 0.2}
    max flux 0.3: {max_flux: 0.3}
distance: {solver: highs}
repeat:
  network.size: [5, 6, 7]
