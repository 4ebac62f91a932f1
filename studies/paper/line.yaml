# Section 3.3: the distance between x^4 - 2x^2 + 1 and a constant on [-2, 2] is 3.2. How near do cells come?
name: convergence on a line
network: {type: file, path: line.csv, cell_length: 0.5}
model: {type: python, function: "line_densities:run"}
times: [0]
factors:
  density: {type: choice, values: [quartic, constant], nominal: quartic}
design: {type: sweep}
distance: {solver: highs, reservoir: priced}      # plain W1: nothing may leave by the ends of the road
repeat:
  network.cell_length: [0.5, 0.25, 0.125, 0.0625, 0.03125, 0.015625, 0.0078125]
