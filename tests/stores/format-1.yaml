# The spec of format-1.zarr. format-1.json holds what that store gave when it was written.
name: format 1
network: {type: file, path: format-1-roads.csv, cell_length: 100}
model:
  type: lwr
  demand: {scale: $demand}
  closures: [{roads: [left], start: 40, active: $closed}]
times: [30, 90]
factors:
  demand: {type: uniform, low: 0.5, high: 1.5}
  closed: {type: choice, values: [false, true], nominal: false}
design: {type: sobol, samples: 8, seed: 1}
observed: {path: format-1-observed.csv}
