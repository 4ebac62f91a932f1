"""A network in a few lines: what was read, assumed and repaired."""

import textwrap

from sensi.network.network import Network


def describe(network: Network) -> str:
    roads = network.roads
    speeds, capacities = 3.6 * roads["free_speed"], 3600 * roads["capacity"]
    lines = [
        f"{len(roads):,} roads, {roads['length'].sum() / 1000:,.1f} km; {len(network.junctions):,} junctions, "
        f"{len(network.turns):,} turns, {len(network.cell_lengths):,} cells",
        f"{speeds.min():.0f} to {speeds.max():.0f} km/h; "
        f"capacities of {capacities.min():,.0f} to {capacities.max():,.0f} veh/h",
        f"{roads['entry'].sum():,} entry roads with a demand of {3600 * roads['demand'].sum():,.0f} veh/h; "
        f"{(roads['exit_share'] > 0).sum():,} exit roads",
    ]
    if classes := roads["road_class"][roads["road_class"] != ""].value_counts().head(12).to_dict():
        lines.append(f"Classes: {', '.join(f'{name} ({count:,})' for name, count in classes.items())}")
    for kind in ("read", "assumed", "repaired"):
        texts = [note.text for note in network.notes if note.kind == kind] or ["Nothing."]
        lines += ["", kind.capitalize()]
        lines += [
            textwrap.fill(text, 110, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False)
            for text in texts
        ]
    return "\n".join(lines)
