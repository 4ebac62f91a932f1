# Which road's closure changes traffic most?
#
# Each road is closed in turn, and ranked by the distance from the traffic with all roads open.
# For your own roads, replace `network` and `initial`. To try some only: per: {roads: {class: primary}}.
name: closures

network: {type: manhattan, size: 5}

model:
  type: lwr
  initial:
    - {density: 0.05}
    - {roads: rightward, density: 0.4}
  closures:
    - {start: 0, active: $closed}

times: {start: 5, stop: 20, step: 5}

factors:
  closed: {type: choice, values: [false, true], nominal: false, per: road}

design: {type: sweep}
