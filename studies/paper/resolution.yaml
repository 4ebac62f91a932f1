# Section 4.1.2: the same two starts, on finer and finer cells. The time step shrinks with the cells.
name: resolution
network: {type: manhattan, size: 3, cells_per_road: 10}
model:
  type: lwr
  diagram: {type: triangular, critical_density: 0.3, max_flux: 0.25}
  initial:
    - {roads: $side, span: [0, 0.5], density: 0.5}
times: {start: 0, stop: 5, step: 0.2}
factors:
  side: {type: choice, values: [rightward, leftward], nominal: rightward}
design: {type: sweep}
distance: {solver: highs}
repeat:
  network.cells_per_road: [10, 20, 40, 80, 160]
