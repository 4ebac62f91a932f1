# A morning peak in Larkwick, an invented town. No street, count or observation here is real.
name: Larkwick (an invented town)

network: {type: file, path: roads.csv}      # junctions.csv, beside it, has the coordinates

model:
  type: lwr
  roads:
    - {roads: {class: residential}, speed_scale: $side_street_speed}
  initial:
    - {table: initial.csv}
  demand:
    - {table: demand.csv}                   # varies in time; what can't enter queues outside
    - {scale: $demand}
  turning:
    - {table: turn_counts.csv}
    - {roads: west_road, to: bypass_west, tilt: $bypass_choice}     # a change in the log-odds of that turn
  signals:                                  # at the Cross
    - {junctions: cross, roads: {name: High Street}, cycle: 90 s, green: [0, $high_street_green]}
    - {junctions: cross, roads: [church, "station:reverse"], cycle: 90 s, green: [58 s, 86 s]}
  incidents:
    - {roads: bypass_east, span: [0.6, 0.7], start: 20 min, duration: $breakdown_duration, capacity_scale: 0.3}
  closures:
    - {roads: {name: Mill Lane}, start: 30 min, end: 50 min, active: $mill_lane_closed}

times: {start: 5 min, stop: 60 min, step: 5 min}

factors:
  demand: {type: truncated_normal, mean: 1, std: 0.08, low: 0.8, high: 1.2}
  bypass_choice: {type: normal, mean: 0, std: 0.3}
  breakdown_duration: {type: triangular, low: 5 min, mode: 12 min, high: 30 min}
  high_street_green: {type: uniform, low: 38 s, high: 54 s}
  side_street_speed: {type: uniform, low: 0.9, high: 1.1}
  mill_lane_closed: {type: choice, values: [false, true], weights: [3, 1], nominal: false}

measures:
  bypass: {type: travel_time, roads: [bypass_west, bypass_east], threshold: 3 min}
  breakdown: {type: queue, roads: [bypass_west, bypass_east], threshold: 500 m}
  old_bridge: {type: flow, roads: [bridge]}

design: {type: sobol, samples: 256, seed: 1}
analysis: {methods: [wasserstein, sobol, "sobol:delay"]}

# Rank the runs by how near they come to these densities.
observed: {path: observed.csv}
