# Your own model as a Python function. platoon.py lies beside this file, and travels to the workers.
name: own function
network: {type: manhattan, size: 2, cells_per_road: 40}
model: {type: python, function: "platoon:run"}
times: [0, 1, 2, 4]
factors:
  start: {type: uniform, low: 0.1, high: 0.2}
  speed: {type: triangular, low: 0.05, mode: 0.1, high: 0.15}
  spreading: {type: log_uniform, low: 0.002, high: 0.02}
design: {type: sobol, samples: 256, seed: 1}
