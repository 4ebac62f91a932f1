# Your own model as a program. Each run gets a working folder, record/runs/RUN in the store, where its log stays.
name: own command
network: {type: manhattan, size: 2, cells_per_road: 10}
model:
  type: command
  command: ["{python}", queue_program.py, $growth, "{output}"]    # a list of words: no shell is involved
  output: density.csv                                             # a row per time, a column per cell
  timeout: 60 s
  seconds_per_run: 0.03                                           # a guess, for sizing tasks
times: [2, 4, 8]
factors:
  growth: {type: uniform, low: 0.05, high: 0.12}
  packing: {type: uniform, low: 0.8, high: 1.0}
design: {type: sobol, samples: 32, seed: 1}
