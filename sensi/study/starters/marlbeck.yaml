# Marlbeck, an invented town, queues at its Old Bridge every morning. Should it widen that bridge, or build a new one?
# Run it with: sensi run FILE
name: Crossing the river at Marlbeck

network: {type: file, path: marlbeck/roads.csv, cell_length: 100 m}

start: "07:00"
times: {start: "07:06", stop: "09:00", step: 6 min}     # whole cycles of the signals, until the peak has cleared

# $name stands for a factor, below.
model:
  type: lwr
  trips:
    - {table: marlbeck/trips.csv, profile: [["07:00", 0.6], ["07:18", 1], ["08:00", 0.6], ["08:18", 0.2]]}
    - {origins: [northfield, highfield, north], scale: $northern_trips}
    - {origins: [west, east], scale: $through_traffic}
  routing: {informed: $navigation}
  signals:
    - junctions: &signals [west_cross, castle_gate, mill_gate, east_cross]
      roads: [rightward, leftward]
      cycle: 90 s
      green: [0, 52 s]
    - {junctions: *signals, roads: [upward, downward], cycle: 90 s, green: [56 s, 86 s]}
  roads:
    - {roads: {name: Station Bridge}, capacity: $station_bridge}
    - {roads: {name: Old Bridge}, capacity_scale: 2, jam_scale: 2, active: {when: $scheme, is: Wider bridge}}
  closures:             # a road that isn't built is one that is closed
    - {roads: {name: New Bridge}, active: {when: $scheme, is: [Today, Wider bridge]}}

# What nobody knows well. The first two multiply the trips in the table.
factors:
  northern_trips: {type: uniform, low: 0.6, high: 1.4}
  through_traffic: {type: uniform, low: 0.8, high: 1.2}
  station_bridge: {type: uniform, low: 1000 veh/h, high: 1300 veh/h}
  navigation: {type: uniform, low: 0.35, high: 0.9}     # the share of drivers who steer round queues
  scheme: {type: choice, values: [Today, Wider bridge, New bridge], nominal: Today}

compare: scheme

measures:
  high_street:
    type: travel_time
    roads: [high_street_1, high_street_2, high_street_3, high_street_4, high_street_5, old_bridge, high_street_6]
    threshold: 10 min
  whole_town: {type: queue, roads: all}

# More samples give narrower intervals. Raise the number and run again: finished work is reused.
design: {type: sobol, samples: 64, seed: 1}
