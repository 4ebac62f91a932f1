"""Ids and names stay text, whatever they look like, and a factor that stands for one has no order."""

import numpy as np
import pytest

import sensi
from tests.study.specs import grid, on_a_line
from tests.traffic.cases import on, streets


def forking(*ids):
    exits = {road: ("b" + head, {"exit_share": 1.0}) for road, head in zip(ids, "cdefg", strict=False)}
    return {"network": streets(main=("ab", {"demand": 0.3}), **exits), "times": [300], "design": {"type": "sweep"}}


def empty_roads(result):
    network = result.network
    return [
        [road for road in network.roads.index if not on(network, field, road).any()] for field in result.fields.values
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    "ids", [["101S", "102S"], ["101S", "101N", "101"], ["1m", "1s"], ["60s", "1min"], ["$a", "$b"]]
)
def test_a_choice_of_roads_closes_the_roads_that_it_names(run, ids):
    model = {"type": "lwr", "closures": [{"roads": "$road"}]}
    result = run(forking(*ids) | {"model": model, "factors": {"road": {"type": "choice", "values": ids}}})
    assert sorted(result.runs["road"]) == sorted(ids)
    assert empty_roads(result) == [[road] for road in result.runs["road"]]


@pytest.mark.slow
def test_a_factor_per_road_takes_each_id_as_it_is(run):
    ids = ["$5", "$closed", "all", "plain"]
    closed = {"type": "choice", "values": [False, True], "nominal": False, "per": "road"}
    result = run(
        forking(*ids) | {"model": {"type": "lwr", "closures": [{"active": "$closed"}]}, "factors": {"closed": closed}}
    )
    assert list(result.runs) == [f"closed[{road}]" for road in ["main", *ids]]
    assert empty_roads(result)[2:] == [[road] for road in ids]


@pytest.mark.slow
def test_a_selector_may_name_a_road_that_starts_with_a_dollar(run):
    spec = forking("$5", "other") | {"design": None}
    assert empty_roads(run(spec | {"model": {"type": "lwr", "closures": [{"roads": ["$5"]}]}})) == [["$5"]]
    with pytest.raises(sensi.InputError, match="no factor is named '6'"):
        run(spec | {"model": {"type": "lwr", "closures": [{"roads": ["$6"]}]}})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "given"),
    [
        ({"values": ["101S", "102S"]}, ["101S", "102S"]),
        ({"values": ["101S", "12M"]}, ["101S", "12M"]),
        ({"values": ["2D", "3D"]}, ["2D", "3D"]),
        ({"values": ["30S", "2 min"]}, [30, 120]),
        ({"values": ["5m", "6m"], "ordered": False}, ["5m", "6m"]),
        ({"values": ["30s", "2 min"]}, [30, 120]),
    ],
)
def test_an_own_model_gets_labels_as_text_and_amounts_as_numbers(run, keys, given):
    spec = on_a_line(lambda x: given.index(x["word"]), {"word": {"type": "choice", **keys}})
    assert run(spec | {"design": {"type": "sweep"}}).runs["word"].tolist() == given


@pytest.mark.slow
@pytest.mark.parametrize(
    "road", [{"type": "integer", "low": 1, "high": 24}, {"type": "choice", "values": [*range(1, 25)]}]
)
def test_a_number_in_a_selector_is_an_id_and_the_store_remembers_it(run, client, road):
    spec = grid(model={"type": "lwr", "initial": {"roads": "$road", "density": 0.5}}, factors={"road": road})
    with pytest.raises(sensi.InputError, match="no order"):
        run(spec | {"design": {"type": "morris", "samples": 8}})
    result = run(spec | {"design": {"type": "sweep"}})
    np.testing.assert_array_equal(np.sort(result.runs["road"]), np.arange(1, 25))
    assert len(sensi.analyze(result.path, metrics=["l2"], client=client, progress=False).runs) == 24
