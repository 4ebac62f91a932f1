"""Real networks in the reference data: path, the options that they need, and their published kilometres."""

_UNITS = {"length_unit": "km", "time_unit": "min"}

NETWORKS = {
    "SiouxFalls": ("tntp/SiouxFalls/SiouxFalls_net.tntp", _UNITS, 314),
    "Anaheim": ("tntp/Anaheim/Anaheim_net.tntp", {}, 749.8),
    "Chicago-Sketch": ("tntp/Chicago-Sketch/ChicagoSketch_net.tntp", {}, 13189.8),
    "Berlin": ("tntp/Berlin-Friedrichshain/friedrichshain-center_net.tntp", {"time_unit": "s"}, 58.6),
    "Barcelona": ("tntp/Barcelona/Barcelona_net.tntp", _UNITS, 1627.6),
    "GoldCoast": ("tntp/GoldCoast/Goldcoast_network_2016_01.tntp", {}, 2708.7),
    "ChicagoRegional": ("tntp/ChicagoRegional/ChicagoRegional_net.tntp", {}, 43533.1),
    "Braess": ("tntp/Braess/Braess_net.tntp", _UNITS, 500),
    "Freeway_Interchange": ("gmns/Freeway_Interchange", {}, 4.8),
    "Lima": ("gmns/Lima", {}, 3519.0),
    "Arlington_Signals": ("gmns/Arlington_Signals/link.csv", {}, 3.5),
    "Cambridge_Multimodal": ("gmns/Cambridge_Multimodal", {}, 88),
    "West-Oakland": ("osm/West-Oakland/West-Oakland.osm.bz2", {}, 12.0),
    "Belgrade": ("osm/Belgrade/Belgrade.osm", {}, 2.6),
    "planet-clip": ("osm/planet-clip", {}, 0.6),
    "Piedmont": ("graphml/Piedmont/piedmont.graphml", {}, 113.9),
    "bologna-acosta": ("sumo/bologna-acosta/acosta_buslanes.net.xml", {}, 19.9),
    "Doerpfeldstr": ("sumo/Doerpfeldstr/net.net.xml.gz", {}, 14.2),
}
# Their published lengths are only approximate.
APPROXIMATE = {"Cambridge_Multimodal", "West-Oakland", "Belgrade", "planet-clip"}
