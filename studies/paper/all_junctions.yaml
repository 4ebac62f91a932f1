# Section 4.3.2: the turning shares are wrong everywhere, in opposite ways at odd and even junctions.
name: all junctions
network: {type: manhattan, size: 5}
model:
  type: lwr
  diagram: {type: triangular, critical_density: 0.3, max_flux: 0.25}
  initial:
    - {density: 0.5}
  turning:
    - {junctions: odd, bias: $odd}
    - {junctions: even, bias: $even}
  time_step: 0.025
times: {start: 0, stop: 55, step: 1}
factors:
  odd: {type: uniform, low: -0.2, high: 0.2}
  even: {type: uniform, low: -0.2, high: 0.2}
design:
  type: scenarios
  scenarios:
    alternating: {odd: 0.1, even: -0.1}     # as the paper states it
    same sign: {odd: 0.1, even: 0.1}        # not in the paper; see docs/paper.md
distance: {solver: highs}
repeat:
  network.size: [3, 5, 7]
