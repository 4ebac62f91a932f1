"""`sensi init --demo`. The tutorial's test has the study's results."""

import networkx as nx
import pytest

import sensi
from tests.study.specs import snapshot


@pytest.mark.slow
def test_the_town_is_one_network_that_only_its_bridges_join(cli, tmp_path):
    assert cli("init", "--demo", "--out", "a b/town.yaml")[0] == 0
    roads = sensi.read_network(tmp_path / "a b/marlbeck/roads.csv").roads
    assert 200 < len(roads) < 500
    is_bridge = roads["name"].str.endswith("Bridge")
    assert is_bridge.sum() == 2 * 3
    for kept, banks in ((roads, 1), (roads[~is_bridge], 2)):
        graph = nx.from_pandas_edgelist(kept, "tail", "head", create_using=nx.DiGraph)
        assert nx.number_strongly_connected_components(graph) == banks
    assert not sensi.Study.from_file(tmp_path / "a b/town.yaml").check().warnings


def test_a_second_demo_shares_the_town_but_overwrites_no_edit(cli, tmp_path):
    assert [cli("init", "--demo", "--out", name)[0] for name in ("a.yaml", "b.yaml")] == [0, 0]
    (tmp_path / "marlbeck/trips.csv").write_text("mine")
    before = snapshot(tmp_path)
    status, _, errors = cli("init", "--demo", "--out", "c.yaml")
    assert (status, snapshot(tmp_path)) == (2, before)
    assert "trips.csv exists, and isn't the demo's" in errors


@pytest.mark.parametrize("more", [["small.yaml"], ["--set", "cell_length=50"]])
def test_the_demo_takes_no_network(cli, tmp_path, more):
    assert cli("init", "--demo", *more)[0] == 2
    assert [path.name for path in tmp_path.iterdir()] == ["small.yaml"]


def test_a_step_with_no_unit_beside_clock_times_gets_a_note(cli):
    cli("init", "--demo")
    said = [cli("check", "study.yaml", "--set", f"times.step={step}")[1] for step in ("60", "1 min")]
    assert ["read as 60 seconds" in one for one in said] == [True, False]
