import re
from pathlib import Path

import numpy as np
import pytest

import sensi
from sensi.traffic.model import LwrModel
from tests.needs import shared
from tests.network.real_networks import APPROXIMATE, NETWORKS


def read(name, **more):
    path, options, _ = NETWORKS[name]
    return sensi.read_network(shared(f"networks/{path}"), **options, **more)


def assert_steady(network):
    """Each road's volume is its demand plus what turns into it."""
    roads, volume = network.roads, network.roads["volume"].to_numpy()
    turning = (volume * (1 - roads["exit_share"].to_numpy()))[network.turn_from] * network.turns["share"]
    np.testing.assert_allclose(roads["demand"] + np.bincount(network.turn_to, turning, len(roads)), volume, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", NETWORKS)
def test_it_loads_with_its_length_and_a_step_of_half_a_second(name):
    network, kilometres = read(name), NETWORKS[name][2]
    notes, roads = " ".join(note.text for note in network.notes), network.roads
    stored = float(re.search(r"([\d,.]+) km as stored", notes)[1].replace(",", ""))
    assert stored == pytest.approx(kilometres, rel=0.05 if name in APPROXIMATE else 1e-9)
    if "cars may not use" not in notes:
        assert roads["stated_length"].sum() / 1000 == pytest.approx(stored, abs=0.05)
    added = (roads["length"] - roads["stated_length"]).sum()
    assert not added or f"lengthened by {added:,.1f} m" in notes
    assert LwrModel({}, network, np.array([60.0]), {}, Path()).time_step >= 0.5
    if "volume" in roads:
        assert_steady(network)


@pytest.mark.parametrize("name", [name for name, (_, options, _) in NETWORKS.items() if options])
def test_a_missing_unit_is_asked_for_by_its_option(name):
    path, options, _ = NETWORKS[name]
    given = {}
    for option, value in options.items():
        with pytest.raises(sensi.InputError, match=option):
            sensi.read_network(shared(f"networks/{path}"), **given)
        given[option] = value


@pytest.mark.parametrize("flows", [None, False])
def test_sioux_falls_has_the_demand_of_its_trips(flows):
    network = read("SiouxFalls", flows=flows)
    assert 3600 * network.roads["demand"].sum() == pytest.approx(360_600)
    assert_steady(network)


@pytest.mark.slow
def test_capacity_per_lane_and_misspelt_turn_ratios_are_understood():
    assert 3600 * read("GoldCoast").roads.at[1, "capacity"] == pytest.approx(2 * 900)
    turns = read("Doerpfeldstr").turns.set_index(["from_road", "to_road"])["share"]
    assert turns["-45875465.50", "-152839426"] == pytest.approx(0.9)
