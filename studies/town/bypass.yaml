# Is the bypass worth it in Larkwick, an invented town? Its trips are invented too.
name: Larkwick's bypass

network: {type: file, path: roads.csv, cell_length: 50 m}

start: "07:00"
warm_up: 12 min         # while the empty town fills
times: {start: "07:03", stop: "09:30", step: 3 min}      # whole cycles of the signal, so that its means are steady

model:
  type: lwr
  trips:
    - {origins: [west], destinations: [east], flow: 900 veh/h}
    - {origins: [east], destinations: [west], flow: 600 veh/h}
    - {origins: [west, east], destinations: [north, south], flow: 110 veh/h}
    - {origins: [north, south], destinations: [west, east], flow: 130 veh/h}
    - {scale: $demand, profile: [["07:00", 0.6], ["07:20", 1], ["08:10", 0.6], ["08:40", 0.3]]}
  routing: {informed: $navigation}
  roads:
    - {roads: [bridge, "bridge:reverse"], capacity: $bridge_capacity}
  signals:              # at the Cross
    - {junctions: cross, roads: {name: High Street}, cycle: 90 s, green: [0, $high_street_green]}
    - {junctions: cross, roads: [church, "station:reverse"], cycle: 90 s, green: [62 s, 86 s]}
  closures:             # a road that isn't built is one that is closed
    - {roads: {name: Bypass}, active: {when: $scheme, is: No bypass}}

factors:
  scheme: {type: choice, values: [No bypass, The bypass], nominal: No bypass}
  demand: {type: truncated_normal, mean: 1, std: 0.08, low: 0.8, high: 1.2}
  bridge_capacity: {type: uniform, low: 1100 veh/h, high: 1300 veh/h}
  high_street_green: {type: uniform, low: 50 s, high: 58 s}
  navigation: {type: uniform, low: 0.3, high: 0.9}

compare: scheme

measures:
  commute: {type: travel_time, origin: west, destination: east, threshold: 6 min}
  bridge: {type: flow, roads: [bridge]}
  high_street: {type: queue, roads: [high_west], threshold: 400 m}
  centre: {type: delay, roads: {name: [High Street, Old Bridge]}}

design: {type: sobol, samples: 128, seed: 1}
