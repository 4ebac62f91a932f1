"""Factors per origin and destination on the map and in the export."""

import numpy as np
import pandas as pd
import pytest

import sensi
from sensi.report.map_data import map_data
from tests.traffic.test_trips import street


def model(factors, network, times):
    return np.full((len(times), len(network.cell_lengths)), (factors["out[1]"] + 3 * factors["to[1]"]) / 100)


@pytest.mark.slow
def test_two_factors_on_one_junction_both_show(run, tmp_path):
    network = street({(1, "z"): 9, ("z", 1): 9, (3, 1): 9, ("road 1", "z"): 9}, {"z": [3, 4]})
    law = {"type": "uniform", "low": 0, "high": 1}
    factors = {"out": law | {"per": "origin"}, "to": law | {"per": "destination"}}
    result = run(sensi.Study(network=network, model=model, times=[1], factors=factors, design={"type": "sweep"}))
    ranks = result.ranking().set_index("factor")["value"]
    assert ranks["to[1]"] > ranks["out[1]"] > 0
    pd.testing.assert_frame_equal(result.network.trips, network.trips)

    layers = [layer["name"] for layer in map_data(result, 1)["layers"] if layer["name"].startswith("Ranking")]
    assert layers == [
        f"Ranking of {one}" for one in ("junctions: out", "junctions: out (2)", "junctions: to", "roads: out")
    ]
    dots = [one for one in sensi.plot.ranking_map(result).axes[0].collections if one.get_zorder() == 3]
    assert [one.get_array().max() for one in dots] == [ranks["out[1]"], 0, ranks["to[1]"]]
    assert len({one.get_paths()[0].vertices.tobytes() for one in dots}) == 3

    with pytest.warns(UserWarning, match="a layout"):
        sensi.export_tables(result, tmp_path / "tables")
    table = pd.read_csv(tmp_path / "tables/junctions.csv", index_col="junction")
    assert table.index.tolist() == [1, 3]
    np.testing.assert_allclose(table.loc[1, ["index:out", "index:to"]], ranks[["out[1]", "to[1]"]])
