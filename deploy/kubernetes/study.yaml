# Replace this with your own spec.
name: on Kubernetes
network: {type: manhattan, size: 20}
model:
  type: lwr
  initial: [{roads: rightward, density: $density}]
  turning: [{junctions: centre, bias: $bias}]
times: [10, 20, 40]
factors:
  density: {type: uniform, low: 0.4, high: 0.5}
  bias: {type: uniform, low: -0.2, high: 0.2}
design: {type: sobol, samples: 4096, seed: 1}
