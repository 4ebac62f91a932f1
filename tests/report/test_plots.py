import numpy as np
import pytest

import sensi
from sensi import plot
from tests.study.specs import grid


@pytest.fixture(scope="module")
def result(client, tmp_path_factory):
    spec = grid(design={"type": "sweep", "values": {"sigma": [0.2, 0.4], "centre": [0.1]}})
    return sensi.Study.from_dict(spec).run(tmp_path_factory.mktemp("plots") / "s.zarr", client=client, progress=False)


@pytest.mark.slow
def test_lines_hold_the_stored_distances(result):
    stored = result.distances.query("metric == 'wasserstein'").pivot(index="run_b", columns="time", values="distance")
    np.testing.assert_array_equal([line.get_ydata() for line in plot.distance_over_time(result).axes[0].lines], stored)
    [line] = plot.distance_over_factor(result, "sigma", 1).axes[0].lines
    assert line.get_xydata().tolist() == [[0.2, stored.at[1, 1]], [0.3, 0], [0.4, stored.at[2, 1]]]


def test_the_two_directions_of_a_street_lie_side_by_side(result):
    figure = plot.density(result, 1, 4)
    cells = figure.axes[0].collections[-1]
    np.testing.assert_array_equal(cells.get_array(), result.fields[1, -1])
    rightward, leftward = (cells.get_segments()[4 * road] for road in (0, 6))
    assert rightward[0, 1] == -leftward[0, 1] < 0
    assert (rightward[:, 0].tolist(), leftward[:, 0].tolist()) == ([0, 0.25], [1, 0.75])
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_an_arrow_goes_from_where_vehicles_were_to_where_they_are(run):
    spec = grid(
        times=[0], design={"type": "sweep"}, factors={"road": {"type": "choice", "values": [1, 6], "nominal": 1}}
    )
    moved = run(spec | {"model": {"type": "lwr", "initial": [{"roads": "$road", "density": 0.5}]}})
    [arrow] = plot.transport(moved, 0, 1).axes[0].texts
    assert [*arrow.xyann, *arrow.xy] == pytest.approx([0.5, 0, 1.5, 2], abs=0.05)


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda result: plot.density(result, time=3), "nearest is 4"),
        (lambda result: plot.density(result, 9), "no run 9"),
        (lambda result: plot.distance_over_factor(result, "sigam"), "'sigma'"),
        (lambda result: plot.road_map(result, "nomnal"), "'nominal'"),
        (plot.ranking_map, "per: junction"),
        (plot.convergence, "no record"),
    ],
)
def test_a_picture_that_cannot_be_drawn_says_why(result, draw, cause):
    with pytest.raises(sensi.InputError, match=cause):
        draw(result)
