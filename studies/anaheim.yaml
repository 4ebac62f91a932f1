# Does the first hour of traffic in Anaheim depend on demand, capacity or free speed?
#
# The network is not part of Sensi. Take the Anaheim folder from Transportation Networks for Research
# (github.com/bstabler/TransportationNetworks; for academic research only), and give its path:
#
#   sensi run studies/anaheim.yaml --set network.path=Anaheim/Anaheim_net.tntp
#
# The flow file beside it gives the turning shares and the demand; the 38 zones are the entries and exits.
name: anaheim

network: {type: file, path: Anaheim_net.tntp, length_unit: ft, time_unit: min}

model:
  type: lwr
  roads:
    - {capacity_scale: $capacity, speed_scale: $free_speed}
  demand: {scale: $demand}        # of the published volumes, into a network that starts empty

times: {start: 10 min, stop: 60 min, step: 10 min}

factors:
  demand: {type: uniform, low: 0.45, high: 0.65}
  capacity: {type: uniform, low: 0.8, high: 1.1, nominal: 1}
  free_speed: {type: uniform, low: 0.85, high: 1.1, nominal: 1}

measures:
  city: {type: speed, threshold: 60 km/h}
  queues: {type: queue}                                           # summed over all roads
  across: {type: travel_time, origin: 1, destination: 4}          # between two zones

design: {type: sobol, samples: 128, seed: 1}
