# Section 4.4: the rightward road that leaves the centre is closed.
name: road closure
network: {type: manhattan, size: 5}
model:
  type: lwr
  diagram: {type: triangular, critical_density: 0.3, max_flux: 0.25}
  initial:
    - {density: 0.3}
  closures:
    - {roads: centre, start: 0, active: $closed}
  time_step: 0.025
times: {start: 0, stop: 55, step: 1}
factors:
  closed: {type: choice, values: [false, true], nominal: false}
design: {type: sweep}
distance: {solver: highs}
repeat:
  network.size: [3, 5, 7]
