import pandas as pd
import pytest

import sensi
from tests.study.specs import on_a_line


def spec(tmp_path, table):
    """Road "in" leads into road "out"; each has two cells of length 1. A vehicle stands in the cell `at`."""
    (tmp_path / "seen.csv").write_text(table)
    roads = pd.DataFrame({"tail": [1, 2], "head": [2, 3], "length": 2.0, "cells": 2, "jam_density": 1.0}, ["in", "out"])
    return on_a_line(None, {"at": {"type": "choice", "values": [0, 1, 2, 3], "nominal": 0}}) | {
        "network": sensi.Network.from_tables(roads),
        "model": lambda x, network, times: [[cell == x["at"] for cell in range(4)]] * len(times),
        "times": [1, 2],
        "design": {"type": "sweep"},
        "observed": {"path": "seen.csv"},
    }


@pytest.mark.slow
def test_runs_are_ranked_by_their_distance_to_observed_cells(run, tmp_path):
    result = run(spec(tmp_path, "road,cell,time,density\nin,1,2,0\nin,2,2,0\nout,1,2,0\nout,2,2,1\n"))
    assert result.fit[["at", "distance"]].to_numpy().tolist() == [[3, 0], [2, 1], [1, 2], [0, 3]]
    assert result.distances["run_a"].min() == 0


@pytest.mark.slow
def test_an_observation_by_road_is_compared_with_road_means(run, tmp_path):
    result = run(spec(tmp_path, "Road;Time (s);Density (veh/km)\nin;1;0\nout;1;500,0\n"))
    assert result.fit.set_index("at")["distance"].to_dict() == {2: 0, 3: 0, 0: 2, 1: 2}


@pytest.mark.slow
def test_roads_that_were_not_observed_do_not_count(run, tmp_path):
    fit = run(spec(tmp_path, "road,time,density\nin,1,0\n")).fit
    assert fit["at"][fit["distance"] == 0].tolist() == [2, 3]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("otu,1,0", "'out'"),
        ("out,3,0", "not an output time"),
        ("out,1,-1", "negative"),
        ("in,1,0", "already"),
        ("out,1,40", "veh/km"),
    ],
)
def test_a_bad_observation_names_its_line(tmp_path, row, cause):
    with pytest.raises(sensi.InputError, match=f"seen.csv, line 3.*{cause}"):
        sensi.Study.from_dict(spec(tmp_path, f"road,time,density\nin,1,0\n{row}\n"), tmp_path)
