import re

import pytest

from sensi.errors import InputError, StudyError
from sensi.network.network import Network
from tests.traffic.cases import build, fork

GRID = Network.manhattan(5)
RANGES = {
    "small": [0, -0.15, 0.15],
    "other": [0, -0.15, 0.15],
    "unit": [0.5, 0, 1],
    "big": [1, 0.3, 2.5],
    "on": [False, False, True],
    "minutes": ["60.0 s", "0.0 s", "600.0 s"],
    "road": [1, 1, 999],
}


def refusal(network, spec, times=(1,), ranges=RANGES):
    with pytest.raises(InputError) as caught:
        build(network, spec, times, ranges)
    return str(caught.value)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"closure": []}, "closure: unknown key. Did you mean 'closures'"),
        ({"closures": [{"road": [1]}]}, r"closures\[0\].road: .*'roads'"),
        ({"closures": [{"start": 1}]}, r"closures\[0\]: .*'roads'"),
        ({"closures": [5]}, r"closures\[0\]: expected a mapping"),
        ({"closures": [{"roads": "$road"}]}, r"closures\[0\].roads: .*999"),
        ({"closures": [{"roads": [1], "active": "$unit"}]}, r"closures\[0\].active: .*true or false"),
        ({"closures": [{"roads": [1], "start": "$big", "end": 2}]}, r"closures\[0\].end: .*\$big reaches 2.5"),
        ({"closures": [{"roads": [1], "end": 2, "duration": 1}]}, r"closures\[0\].duration: .*Keep one"),
        ({"initial": [{"density": "$small"}]}, r"initial\[0\].density: .*reaches -0.15"),
        ({"initial": [{"density": "$big"}]}, r"initial\[0\].density: .*fraction of jam"),
        ({"initial": [{"density": float("nan")}]}, r"initial\[0\].density: .*finite"),
        ({"initial": [{"density": "$on"}]}, r"initial\[0\].density: expected a number"),
        ({"initial": [{"density": "$smal"}]}, r"initial\[0\].density: .*'small'"),
        ({"initial": [{"density": 1, "span": ["$unit", 0.9]}]}, r"initial\[0\].span\[1\]: .*less than the start"),
        ({"initial": [{"density": 1, "span": [0, 2]}]}, r"initial\[0\].span\[1\]: .*at most 1"),
        ({"diagram": {"type": "greenshield"}}, "diagram.type: .*'greenshields'"),
        ({"diagram": {"critical_density": "$unit"}}, "diagram.critical_density: .*reaches 0"),
        ({"diagram": {"max_flux": "$minutes"}}, "diagram.max_flux: .*not a unit for a flow"),
        ({"diagram": {"type": "trapezoidal"}}, "diagram: .*'congested_density'"),
        ({"diagram": {"type": "trapezoidal", "congested_density": 0.2}}, "diagram.congested_density: .*order"),
        ({"diagram": {"type": "greenshields"}, "roads": [{"capacity": 1}]}, r"roads\[0\].capacity: Greenshields"),
        ({"roads": [{"speed_scale": 0.5}, {"roads": [7], "capacity_scale": "$big"}]}, r"roads\[1\].*road 7.*big = 2.5"),
        ({"roads": [{"roads": [7]}]}, r"roads\[0\]: .*capacity_scale"),
        ({"turning": [{"junctions": [13], "bias": 0.26}]}, r"turning\[0\].bias: .*-0.01"),
        ({"turning": [{"bias": "$small"}, {"junctions": [13], "bias": "$other"}]}, r"turning\[1\].bias: .*-0.05"),
        ({"turning": [{"tilt": "$big"}, {"bias": 0.1, "active": "$on"}]}, r"turning\[1\].bias: .*big = 2.5"),
        ({"turning": [{"bias": 0.3}, {"tilt": 1}]}, r"turning\[0\].bias: "),
        ({"turning": [{"roads": [10], "shares": {11: "$unit", 30: 0.5}}]}, r"turning\[0\].shares: .*1.5 when unit = 1"),
        ({"turning": [{"roads": [10], "shares": {1: 0.5}}]}, r"turning\[0\].shares\[1\]: no selected road"),
        ({"turning": [{"roads": [10], "to": [1], "tilt": 1}]}, r"turning\[0\].to: "),
        ({"demand": {"scale": 2}}, "demand: .*no entry"),
        ({"incidents": [{"roads": [1], "capacity_scale": "$big"}]}, r"incidents\[0\].capacity_scale: "),
        ({"signals": [{"roads": [1], "cycle": "$big", "green": [0, 1]}]}, r"signals\[0\].green\[1\]: .*cycle"),
        ({"signals": [{"roads": [1], "cycle": 9, "green": [[0, 4], [3, 5]]}]}, r"signals\[0\].green\[1\]\[0\]: "),
        ({"time_step": 0.1}, "time_step: .*largest stable step.* 0.07[.] "),
        ({"time_step": "$big"}, "time_step: .*can't be a factor"),
        ({"time_step": 1e-9}, "time_step: .*10,000,000 steps"),
        ({"roads": {"speed_scale": 1e9}}, "reaching time 1 .*10,000,000 steps"),
    ],
)
def test_bad_models_on_the_grid(spec, message):
    assert re.match(message, refusal(GRID, spec))


@pytest.mark.parametrize(
    ("network", "spec", "message"),
    [
        (fork(), {"demand": {"roads": ["main", "p"], "flow": 0.1}}, "demand.roads: road p is not an entry"),
        (fork(0.0), {"demand": {"scale": 2}}, "demand: .*'load'"),
        (fork(), {"demand": {"flow": 600}}, "demand.flow: .*veh/h"),
        (fork(), {"demand": {"profile": [[60, 1]]}}, r"demand.profile\[0\]\[0\]: .*time 0"),
        (fork(), {"demand": {"profile": [[0, 1], ["$minutes", 2], [60, 1]]}}, r"demand.profile\[2\]\[0\]: "),
        (fork(), {"roads": {"jam_scale": "$big"}, "initial": {"density": "50 veh/km"}}, "initial.density: .*45 veh/km"),
        (fork(), {"incidents": {"roads": "p", "capacity": 600}}, "incidents.capacity: .*veh/h"),
    ],
)
def test_bad_models_on_streets(network, spec, message):
    assert re.match(message, refusal(network, spec))


def test_the_step_that_a_refusal_names_is_accepted():
    spec = {"diagram": {"critical_density": 0.37}}
    step = float(re.search(r"ranges is ([\d.]+\d)", refusal(GRID, spec | {"time_step": 1}))[1])
    assert step == pytest.approx(0.1 * 0.63 / (4 * 0.25), rel=1e-3)
    assert build(GRID, spec | {"time_step": step}).time_step == step


def test_hundreds_of_factors():
    network = Network.manhattan(15)
    rules = [{"junctions": [place], "bias": f"$b{place}"} for place in range(1, 226)]
    ranges = {f"b{place}": [0, -0.2, 0.2] for place in range(1, 226)} | {"all": [0, -0.05, 0.05]}
    spec = {"turning": [*rules, {"bias": "$all"}]}
    build(network, spec, ranges=ranges)
    assert "b113 = 0.21" in refusal(network, spec, ranges=ranges | {"b113": [0, -0.2, 0.21]})


def test_too_many_factors_on_one_road_to_try_every_corner():
    def ranges(width):
        return {f"x{index}": [0, -width * (index % 2), width * (1 - index % 2)] for index in range(40)}

    biases = {"turning": [{"junctions": [13], "bias": f"$x{index}"} for index in range(40)]}
    build(GRID, biases, ranges=ranges(0.0125))
    assert "outside [0, 1]" in refusal(GRID, biases, ranges=ranges(0.0126))

    scales = {"roads": [{("speed_scale", "capacity_scale")[index % 2]: f"$x{index}"} for index in range(40)]}
    model = build(GRID, scales, ranges={f"x{index}": [1, 0.99, 1.01] for index in range(40)})
    capacity, speed = 0.25 * 1.01**20, 0.25 / 0.3 * 0.99**20
    assert model.time_step == pytest.approx(0.1 / (4 * capacity / (1 - capacity / speed)))


def test_a_run_that_was_not_checked_is_refused():
    spec = {"initial": {"density": "$unit"}, "closures": {"roads": "$which"}}
    model = build(GRID, spec, ranges=RANGES | {"which": [5, 1, 9]})
    for run, message in [({"unit": 1.1, "which": 1}, "outside the range"), ({"unit": 1, "which": 2}, "a choice")]:
        with pytest.raises(InputError, match=message):
            model.simulate([run])
    with pytest.raises(InputError, match="outside the range"):
        model.simulate([{"unit": float("nan"), "which": 1}])


def test_a_worst_case_inside_a_range_is_caught_in_its_run():
    model = build(GRID, {"roads": {"speed_scale": "$x"}}, ranges={"x": [1, 1, 3]})
    model.time_step *= 1.001
    with pytest.raises(StudyError, match="time_step"):
        model.simulate([{"x": 3.0}])
