# Fit Larkwick's morning peak to its detectors. The town and the readings are invented: they were simulated with a
# demand of 1.06, a bypass_choice of 0.25, a breakdown of 20 min and 44 s of green, and then given noise.
name: Larkwick, calibrated

network: {type: file, path: roads.csv}

model:
  type: lwr
  roads:
    - {roads: {class: residential}, speed_scale: $side_street_speed}
  initial:
    - {table: initial.csv}
  demand:
    - {table: demand.csv}
    - {scale: $demand}
  turning:
    - {table: turn_counts.csv}
    - {roads: west_road, to: bypass_west, tilt: $bypass_choice}
  signals:
    - {junctions: cross, roads: {name: High Street}, cycle: 90 s, green: [0, $high_street_green]}
    - {junctions: cross, roads: [church, "station:reverse"], cycle: 90 s, green: [58 s, 86 s]}
  incidents:
    - {roads: bypass_east, span: [0.6, 0.7], start: 20 min, duration: $breakdown_duration, capacity_scale: 0.3}

times: {start: 10 min, stop: 60 min, step: 10 min}

# What is believed before the fit.
factors:
  demand: {type: truncated_normal, mean: 1, std: 0.08, low: 0.8, high: 1.2}
  bypass_choice: {type: normal, mean: 0, std: 0.3}
  breakdown_duration: {type: triangular, low: 5 min, mode: 12 min, high: 30 min}
  high_street_green: {type: uniform, low: 38 s, high: 54 s}
  side_street_speed: {type: uniform, low: 0.9, high: 1.1}

measures:
  bypass: {type: travel_time, roads: [bypass_west, bypass_east]}

measurements: {path: detectors.csv, hold_out: [bridge], error: {flow: 60 veh/h, speed: 4 km/h}}

design: {type: calibration, samples: 128, seed: 1}
