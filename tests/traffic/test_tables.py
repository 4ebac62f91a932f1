from dataclasses import replace

import pytest
from numpy.testing import assert_allclose

from sensi.errors import InputError
from tests.traffic.cases import build, corridor, fork, free_flows, run


@pytest.fixture
def table(tmp_path):
    def write(*lines):
        (tmp_path / "table.csv").write_text("\n".join(lines))
        return str(tmp_path / "table.csv")

    return write


@pytest.mark.parametrize(
    ("lines", "shares"),
    [
        (["from_road,to_road,share", "main,p,0.75"], [0.75, 0.15, 0.1]),
        (["From road;To road;Share (%)", "main;p;12,5", "main;q;87,5"], [0.125, 0.875, 0]),
        (["from_road,to_road,count", "main,p,10", "main,r,60", "main,p,30"], [0.4, 0, 0.6]),
        (["from_road,to_road,count", "main,p,0"], [0.5, 0.3, 0.2]),
        (["from_road,to_road,count", "old,main,50", "main,q,50"], [0, 1, 0]),
    ],
)
def test_turning(table, lines, shares):
    network = replace(fork(0.1), merged={"old": "main"})
    flows = free_flows(network, {"turning": {"table": table(*lines)}}, "pqr")
    assert_allclose(flows, [0.1 * share for share in shares], atol=1e-12)


@pytest.mark.parametrize(
    ("lines", "densities"),
    [
        (["road,density", "up,0.5"], [0.075, 0.075, 0.015]),
        (["road,density (veh/km)", "up,30", "down,60"], [0.03, 0.03, 0.06]),
        (["road,density", "up,30 veh/km", "old,50 veh/km"], [0.04, 0.04, 0.015]),
        (["road,start,end,density", "up,,,0.2", "up,0,0.025,1"], [0.09, 0.03, 0.015]),
    ],
)
def test_initial(table, lines, densities):
    network = replace(corridor(0.1), merged={"old": "up"})
    [field], _ = run(network, {"initial": [{"density": 0.1}, {"table": table(*lines)}]}, [0])
    assert_allclose(field[[0, 1, -1]], densities)


@pytest.mark.parametrize(
    ("key", "lines", "vehicles"),
    [
        ("table", ["road,flow (veh/h)", "up,720"], 200),
        ("table", ["road,time (min),flow (veh/h)", "up,10,360", "up,5,720"], 60 + 40),
        ("profile", ["time,scale", "0,1", "5 min,200 %"], 30 + 140),
    ],
)
def test_demand(table, key, lines, vehicles):
    assert_allclose(run(corridor(0.1), {"demand": {key: table(*lines)}}, [1000])[1]["entered"], vehicles)


@pytest.mark.parametrize(
    ("section", "key", "lines", "message"),
    [
        ("turning", "table", ["from_road,to_road,share", "main,p,0.5", "mian,q,0.5"], "line 3.*'main'"),
        ("turning", "table", ["from_road,to_road,share", "p,q,1"], "line 2.*no such turn"),
        ("turning", "table", ["from_road,to_road,share", "main,p,60", "main,q,40"], "line 2.*sum to 100"),
        ("turning", "table", ["from_road,to_road,share", "main,p,0.2", "main,p,0.3"], "line 3.*twice"),
        ("turning", "table", ["from_road,to_road,count", "main,p,-1"], "line 2.*negative"),
        ("turning", "table", ["from_road,to_road", "main,p"], "'share' or a 'count'"),
        ("initial", "table", ["road,density", "p,30"], r"line 2.*density \(veh/km\)"),
        ("initial", "table", ["road,density (veh/km)", "p,151"], "line 2.*jam density"),
        ("initial", "table", ["road,density", "p,30 veh/km", "q,0.1"], "line 3"),
        ("initial", "table", ["road,density", "p,nan"], "line 2"),
        ("initial", "table", ["road,start,end,density", "p,0,250,0.5"], "line 2.*fractions"),
        ("initial", "table", ["road,density"], "no rows"),
        ("demand", "table", ["road,flow", "p,0.1"], "line 2.*not an entry"),
        ("demand", "table", ["road,flow", "main,600"], r"line 2.*flow \(veh/h\)"),
        ("demand", "profile", ["time,scale", "0,1", "60,2", "60,3"], "line 4.*rise"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(table, section, key, lines, message):
    with pytest.raises(InputError, match=message) as caught:
        build(fork(), {section: [{key: table(*lines)}]})
    assert caught.value.key == (section, 0, key)


def test_tables_are_read_once_and_fingerprinted(table, tmp_path):
    models = []
    for density in (0.5, 0.5, 0.6):
        table("road,density", f"up,{density}")
        models.append(build(corridor(0.1), {"initial": {"table": "table.csv"}}, [0], folder=tmp_path))
    (tmp_path / "table.csv").unlink()
    assert models[0].fingerprint == models[1].fingerprint != models[2].fingerprint
    assert models[0].simulate([{}])[0][0, 0, 0] == pytest.approx(0.075)
