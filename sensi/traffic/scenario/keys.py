"""The keys of each kind of rule, and what they say. The readers allow just these, and the JSON Schema lists them."""

_ROADS = {"roads": "The roads that the rule is about: ids, all, or such as {name: High Street}."}
_ARRIVING = _ROADS | {"junctions": "Only the roads that end at these junctions."}
_TURNS = _ARRIVING | {"to": "Only the turns into these roads."}
_SPAN = {"span": "[start, end], in fractions of the road's length from its tail."}
_TIMING = {
    "start": "When it begins; by default at 0.",
    "end": "When it ends; by default never.",
    "duration": "How long it lasts, in place of an end.",
}
_SCALING = {
    "unit": "What the table's bare numbers are, such as veh/h; or veh for counts.",
    "scale": "A multiplier.",
    "profile": "Multipliers that hold from each time until the next: [[time, scale], ...], or a table's path.",
}

DIAGRAM = {
    "critical_density": "Where flow reaches capacity: a fraction of jam density, or with a unit such as veh/km.",
    "congested_density": "Where flow starts to fall from capacity: a fraction of jam density, or with a unit.",
    "max_flux": "The capacity of every road.",
}
ROAD = _ROADS | {
    "free_speed": "The speed in light traffic, such as 50 km/h.",
    "capacity": "The highest flow of all lanes together, such as 1800 veh/h.",
    "jam_density": "The density of a standing queue in all lanes together, such as 150 veh/km.",
    "speed_scale": "Multiplies the free speed.",
    "capacity_scale": "Multiplies the capacity.",
    "jam_scale": "Multiplies the jam density.",
}
INITIAL = {
    **_ROADS,
    **_SPAN,
    "density": "A fraction of jam density, or with a unit such as veh/km.",
    "table": "The path of a table with the columns road and density.",
}
TURNING = _TURNS | {
    "bias": "Added to the shares of each road's turns, with alternating signs.",
    "tilt": "Changes the turns' log-odds: with alternating signs, or only those of the turns under `to`.",
    "shares": "The share of the turn into each of these roads.",
    "table": "The path of a table with the columns from_road, to_road, and share or count.",
}
DEMAND = {
    **_ROADS,
    "flow": "The flow into each entry, such as 900 veh/h.",
    "load": "The flow into each entry, as a share of its capacity.",
    "table": "The path of a table of flows or counts, by road and time.",
    **_SCALING,
}
TRIPS = {
    "origins": "The zones, junctions or roads at which the trips start; by default all.",
    "destinations": "Those at which they end; by default all.",
    "flow": "The flow of each pair, such as 600 veh/h.",
    "load": "Invents trips: each origin sends this share of its roads' capacity.",
    "table": "The path of a table of trips, a TNTP file or an OMX file.",
    "matrix": "Which matrix of an OMX file holds the trips, or a list of those to add.",
    "mapping": "Which mapping of an OMX file has the zones' ids.",
    **_SCALING,
}
ROUTING = {
    "informed": "The share of drivers who go by present travel times.",
    "spread": "A way that takes this much longer gets about a third of the best one's traffic; by default 20 s.",
    "reaction": "The time in which the informed follow a change; by default 15 min.",
    "interval": "The time between two choices; by default 2 min.",
    "destinations": "The most destinations that are kept apart; by default all.",
}
CLOSURE = _ROADS | _TIMING
INCIDENT = {
    **_ROADS,
    **_SPAN,
    "capacity_scale": "The share of the capacity that is left, from 0 to 1.",
    "capacity": "The flow that can still pass, such as 900 veh/h.",
    **_TIMING,
}
_CYCLE = {"cycle": "The length of the cycle, such as 90 s.", "offset": "When a cycle begins."}
SIGNAL = {
    **_TURNS,
    "lanes": "With `to`: how many lanes these turns have to themselves.",
    **_CYCLE,
    "green": "[start, end] within the cycle, or a list of such windows.",
    "green_share": "The same as green, in fractions of the cycle.",
}
RETIMING = {
    **_TURNS,
    **_CYCLE,
    "cycle_scale": "Multiplies the cycle of a scenario's program.",
    "green_scale": "Multiplies the stages of a scenario's program in which these turns are green.",
    "offset_shift": "How much later the cycle of a scenario's program begins.",
}
GIVE_WAY = _TURNS | {
    "major_roads": "The roads whose traffic has priority.",
    "gap": "The least gap in that traffic which drivers accept; by default 6 s.",
    "gap_scale": "Multiplies the gap.",
}
