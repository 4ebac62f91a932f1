"""MATSim's networks, plans and configurations."""

import gzip

import numpy as np
import pyproj
import pytest

import sensi
from sensi.network.departures import unpacked
from sensi.network.options import ReadOptions
from sensi.network.readers.matsim import read_matsim
from tests.needs import shared

NODES = {"a": (0, 0), "b": (1000, 0), "c": (3000, 0), "d": (3000, 1000)}
LINKS = {"ab": 1000, "ba": 1000, "bc": 2000, "cb": 2000, "cd": 1000, "dc": 1000}


def network(header='capperiod="01:00:00"', crs="", more="", origin=(0, 0), **changes):
    nodes = "".join(f'<node id="{one}" x="{x + origin[0]}" y="{y + origin[1]}"/>' for one, (x, y) in NODES.items())
    links = ""
    for link, length in LINKS.items():
        own = {"from": link[0], "to": link[1], "length": length, "freespeed": 20, "capacity": 1800, "permlanes": 1}
        written = " ".join(f'{key}="{value}"' for key, value in (own | changes.get(link, {})).items())
        links += f'<link id="{link}" {written}>{more * (link == "ab")}</link>\n'
    return (
        '<?xml version="1.0"?>\n<!DOCTYPE network SYSTEM "network_v2.dtd">\n'
        f"<network>{attributes(coordinateReferenceSystem=crs)}<nodes>{nodes}</nodes>\n"
        f"<links {header}>{links}</links></network>"
    )


def attributes(**values):
    own = "".join(f'<attribute name="{name}">{value}</attribute>' for name, value in values.items() if value)
    return f"<attributes>{own}</attributes>"


def plan(*steps, selected="yes"):
    """Activities and legs in turn. A leg is its mode and more attributes, and may hold a route after '>'."""
    parts = []
    for place, step in enumerate(steps):
        (mode, _, rest), route = step.partition(">")[0].partition(" "), step.partition(">")[2]
        parts.append(f'<leg mode="{mode}" {rest}>{route}</leg>' if place % 2 else f"<activity {step}/>")
    return f'<plan selected="{selected}">{"".join(parts)}</plan>'


def population(*persons, crs=""):
    own = "".join(f'<person id="{number}">{plans}</person>' for number, plans in enumerate(persons))
    head = '<!DOCTYPE population SYSTEM "population_v6.dtd">'
    return f"{head}<population>{attributes(coordinateReferenceSystem=crs)}{own}</population>"


def config(**values):
    rows = ([*key.split("_"), value] for key, value in values.items())
    modules = "".join(f'<module name="{a}"><param name="{b}" value="{value}"/></module>' for a, b, value in rows)
    return f'<!DOCTYPE config SYSTEM "config_v2.dtd"><config>{modules}</config>'


COMMUTE = plan('link="ab" end_time="07:00:00"', "car", 'link="cd"')


@pytest.fixture
def write(tmp_path):
    def write(roads=None, **files):
        for name, text in {"network": roads or network(), **files}.items():
            (tmp_path / f"{name}.xml").write_text(text)
        return tmp_path / "network.xml"

    return write


def departures(path, **options):
    found = read_matsim(path, ReadOptions(**options)).departures
    return [(one.origin[1], one.destination[1], pytest.approx(one.begin), one.vehicles) for one in found]


def said(roads):
    return " ".join(note.text for note in roads.notes)


@pytest.mark.slow
def test_equil_splits_evenly_over_its_nine_routes(run):
    spec = {"network": {"type": "file", "path": str(shared("scenarios/matsim-equil/network.xml"))}}
    result = run(spec | {"model": {"type": "lwr"}, "times": ["60 min", "8 h"]})
    vehicles = 3600 * result.traffic["flow"].isel(run=0, time=0).sel(road=[*range(2, 21)]).to_numpy()
    np.testing.assert_allclose(vehicles, [100 / 9] * 18 + [100], rtol=1e-5)
    assert result.outputs["completed"].isel(run=0, time=1) == pytest.approx(200)
    assert (3600 * result.network.roads["capacity"][[1, 2, 11]]).tolist() == pytest.approx([36_000, 3600, 1000])


def test_the_towns_capacities_are_per_ten_hours():
    roads = sensi.read_network(shared("scenarios/matsim-town")).roads
    assert (len(roads), roads["length"].sum(), set(roads["free_speed"])) == (8, 40_400, {22})
    np.testing.assert_allclose(3600 * roads["capacity"], 100)


def test_links(write, tmp_path):
    changes = {"ab": {"permlanes": 2.5}, "ba": {"modes": "pt,carrier"}, "bc": {"modes": "bus, car"}}
    changes |= {"cb": {"capacity": 0}, "cd": {"freespeed": "Infinity"}}
    more = attributes(type="highway.primary", **{"osm:way:name": "A &amp; B"})
    text = network('capperiod="02:00:00" effectivecellsize="5"', "WGS84_UTM32N", more, (500_000, 0), **changes)
    (tmp_path / "a.xml.gz").write_bytes(gzip.compress(text.encode()))
    found = sensi.read_network(tmp_path / "a.xml.gz")
    assert found.roads.index.tolist() == ["ab", "bc", "cd", "dc"]
    expected = {"name": "A & B", "road_class": "primary", "capacity": 0.25, "jam_density": 0.5, "free_speed": 20}
    assert found.roads.loc["ab", list(expected)].to_dict() == expected
    assert found.roads.loc["cd", "free_speed"] == pytest.approx(170 / 3.6)
    assert found.junctions.loc["a"].tolist() == pytest.approx([9, 0])
    assert not sensi.read_network(write(network(crs="Atlantis"))).geographic


def test_turns(write):
    def after_ab(text, **options):
        return set(sensi.read_network(write(text), **options).turns.query("from_road == 'ab'")["to_road"])

    assert after_ab(network()) == {"ba", "bc"}
    assert after_ab(network(), u_turns=False) == {"bc"}
    assert after_ab(network(more=attributes(disallowedNextLinks='{"car":[["bc"],["ba","ab"]]}'))) == {"ba"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (network(ab={"to": "z"}), "link ab ends at the node z"),
        (network(ab={"length": "1,5"}), "link ab: its length is '1,5'"),
        (network(ab={"capacity": -1}), "its capacity is -1"),
        (network().replace('permlanes="1"', "", 1), "link ab: it has no 'permlanes'"),
        (network().replace('id="b"', 'id="a"'), "node a: it has no place, or two"),
        (network('capperiod="hour"'), "'hour' is no time"),
        (network().replace('.dtd"', '.dtd" [<!ENTITY a "b">]'), "line 2: XML entities"),
        (network(ab={"length": "1&a;"}), "line 4: not valid XML: undefined entity"),
        (network()[:-30], "Is the file whole"),
        (population(COMMUTE), "holds MATSim plans. Name their network"),
        (config(network_inputNetworkFile="file://network.xml"), "only local files"),
    ],
    ids=lambda text: text[-20:],
)
def test_faults(write, text, cause):
    with pytest.raises(sensi.InputError, match=cause):
        sensi.read_network(write(text))


def test_the_dtd_is_not_read(write, tmp_path):
    (tmp_path / "network_v2.dtd").write_text('<!ATTLIST link modes CDATA "walk">')
    text = network().replace("network_v2.dtd", str(tmp_path / "network_v2.dtd"))
    assert len(sensi.read_network(write(text)).roads) == len(LINKS)


@pytest.mark.slow
def test_a_trip_runs_from_the_end_of_its_first_link_to_the_end_of_its_last(write, run):
    turning_back = plan('link="ab" end_time="07:00:00"', "car", 'link="ba"')
    path = write(plans=population(COMMUTE, turning_back))
    result = run({"network": {"type": "file", "path": str(path)}, "model": {"type": "lwr"}, "times": [1000]})
    driven = 1000 * result.traffic["flow"].isel(run=0, time=0).to_series()
    assert driven.to_dict() == pytest.approx({"ab": 0, "ba": 1, "bc": 1, "cb": 0, "cd": 1, "dc": 0}, abs=1e-4)
    assert result.network._departures.begin == 7 * 3600


def test_when_trips_start(write):
    home, work = 'link="ab" end_time="07:00"', 'link="cd" max_dur="01:00:00"'
    route = '><route start_link="ab" end_link="cd" trav_time="00:05:00">ab bc cd</route>'
    stage = 'type="car interaction" link="ab"'
    persons = {
        plan(home, "car", work, "car", 'link="ba"'): [25_200, 25_200 + 150 + 3600],
        plan(home, f'car trav_time="00:10:00"{route}', work, "car", 'link="ba"'): [25_200, 25_200 + 300 + 3600],
        plan(home, "pt", work, 'car dep_time="25:00:00"', 'link="ba"'): [90_000],
        plan(home, 'walk trav_time="00:02:00"', stage, "car", 'link="cd"'): [25_320],
        plan(home, f"car{route}", 'link="cd" end_time="06:00"', "car", 'link="ba"'): [25_200, 25_500],
        plan(home, "walk", 'link="cd"', "car", 'link="ba"') + plan(home, "ride", work, selected="no"): [],
        plan(home, "bike", work, selected="no") + COMMUTE.replace("07:", "09:"): [32_400],
    }
    found = departures(write(plans=population(*persons)))
    assert [one[2] for one in found] == [time for times in persons.values() for time in times]
    both = population(plan(home, f"car{route}", f'{work} end_time="17:00:00"', "car", 'link="ba"'))
    assert departures(write(plans=both))[1][2] == 17 * 3600
    settings = config(
        network_inputNetworkFile="network.xml", plans_activityDurationInterpretation="minOfDurationAndEndTime"
    )
    assert departures(write(plans=both, config=settings))[1][2] == 25_200 + 300 + 3600


def test_activities_by_coordinates(write):
    def trip(start, end):
        return plan('x="{}" y="{}" end_time="7:00"'.format(*start), "car", 'x="{}" y="{}"'.format(*end))

    by_rail = plan('link="ba" end_time="7:00"', "car", 'link="cd"')
    roads = network(ba={"modes": "rail"})
    found = departures(write(roads, plans=population(trip((1200, 40), (3050, 900)), by_rail)))
    assert [one[:2] for one in found] == [("b", "cd"), ("b", "cd")]
    origin, to_degrees = (500_000, 5_500_000), pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform
    plans = population(trip(to_degrees(502_900, 5_499_950), to_degrees(500_100, 5_500_020)), crs="WGS84")
    assert departures(write(network(crs="EPSG:32632", origin=origin), plans=plans))[0][:2] == ("c", "ba")
    for faulty in (trip((0, 0), (1, 1)), COMMUTE.replace('link="', 'link="x')):
        with pytest.raises(sensi.InputError, match="Are these its plans"):
            departures(write(network(origin=origin), plans=population(faulty)))


def test_which_plans_and_what_share_of_the_population(write, tmp_path):
    path = write(**{"plans-10pct": population(COMMUTE)})
    assert departures(path) == [("b", "cd", 25_200, 10)]
    assert departures(path, sample="25 %")[0][3] == 4
    write(population=population(COMMUTE, COMMUTE))
    with pytest.raises(sensi.InputError, match="could each be the plans"):
        departures(path)
    assert len(departures(path, trips=tmp_path / "population.xml")) == 2
    assert sensi.read_network(path, trips=False)._departures is None
    files = {"network_inputNetworkFile": "network.xml", "plans_inputPlansFile": "population.xml"}
    write(config=config(**files, qsim_flowCapacityFactor=0.02, qsim_startTime="07:30:00"))
    assert departures(path) == departures(tmp_path / "config.xml") == [("b", "cd", 27_000, 50)] * 2
    (tmp_path / "od.csv").write_text("origin,destination,flow (veh/h)\na,d,360\n")
    assert sensi.read_network(path, trips=tmp_path / "od.csv").trips.to_numpy().tolist() == [["a", "d", 0.1]]
    (tmp_path / "roads.csv").write_text("from,to,length\n1,2,500\n")
    with pytest.raises(sensi.InputError, match="holds MATSim plans"):
        sensi.read_network(tmp_path / "roads.csv", trips=tmp_path / "population.xml")


@pytest.mark.parametrize("seed", range(3))
def test_every_leg_by_car_is_a_trip_or_is_said_to_be_left_out(write, seed):
    random, persons, expected, within = np.random.default_rng(seed), [], np.zeros(24), 0
    for _ in range(50):
        links, modes = random.choice(list(LINKS), 4), random.choice(["car", "car", "pt"], 3)
        hours, steps = np.sort(random.choice(24, 3, replace=False)), []
        for link, onward, mode, hour in zip(links, links[1:], modes, hours, strict=False):
            steps += [f'link="{link}" end_time="{hour}:20:00"', mode]
            expected[hour] += mode == "car" and link != onward
            within += mode == "car" and link == onward
        persons.append(plan(*steps, f'link="{links[-1]}"'))
    found = sensi.read_network(write(plans=population(*persons)))
    _, start, end, flow = unpacked(found._departures.flows)
    np.testing.assert_allclose(np.bincount((start // 3600).astype(int), flow * (end - start), 24), expected)
    assert f"on one link: {within} of the {expected.sum() + within:.0f} legs" in said(found)
