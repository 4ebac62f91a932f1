# yaml-language-server: $schema=sensi.schema.json
# Which of four uncertain inputs does the traffic on a small street grid depend on, and when?
# Run it with: sensi run FILE
name: quickstart

# 5 by 5 junctions, joined by two-way streets of length 1. The grid has no units.
network: {type: manhattan, size: 5, cells_per_road: 10}

# $name stands for a factor, below.
model:
  type: lwr
  diagram: {type: triangular, critical_density: $critical_density, max_flux: $max_flux}
  initial:                        # as a fraction of jam density; a later rule overwrites an earlier one
    - {density: 0.25}
    - {roads: rightward, span: [0, 0.5], density: 0.75}
  turning:
    - {junctions: centre, bias: $centre_turning}
  closures:
    - {roads: [1], start: 10, active: $corner_closure}

times: {start: 2, stop: 20, step: 2}

factors:
  critical_density: {type: uniform, low: 0.2, high: 0.4}
  max_flux: {type: uniform, low: 0.2, high: 0.3}
  centre_turning: {type: uniform, low: -0.1, high: 0.1}
  corner_closure: {type: choice, values: [false, true], nominal: false}

# More samples give narrower intervals. Raise the number and run again: finished work is reused.
design: {type: sobol, samples: 256, seed: 1}
