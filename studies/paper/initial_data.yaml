# Section 4.1.1: the vehicles start on the rightward roads, or on the leftward ones. W1 against L1.
name: initial data
network: {type: manhattan, size: 3}
model:
  type: lwr
  diagram: {type: triangular, critical_density: 0.3, max_flux: 0.25}
  initial:
    - {roads: $side, span: [0, 0.5], density: 0.5}
  time_step: 0.025
times: {start: 0, stop: 15, step: 0.1}
factors:
  side: {type: choice, values: [rightward, leftward], nominal: rightward}
design: {type: sweep}
distance: {solver: highs}
repeat:
  network.size: [3, 5]
