"""Real scenarios, from `sensi init` to a report, and the built-in model beside SUMO."""

import pytest

from tests.needs import shared, sumo_program
from tests.study.beside_sumo import agreement, both_models

BOLOGNA = "scenarios/bologna-acosta/run.sumocfg"


@pytest.mark.slow
@pytest.mark.parametrize("minutes", [15, pytest.param(60, marks=pytest.mark.long)])
def test_bologna_is_near_sumo(run, minutes):
    sumo_program("sumo")
    found = agreement(*both_models(shared(BOLOGNA), minutes, run, seeds=2), minutes)
    assert found["entered"] == pytest.approx(1, abs=0.03)
    assert found["vehicle_hours"] == pytest.approx(1, abs=0.25)
    assert found["GEH under 5"] >= 0.85


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "factors", "less"),
    [
        ("lwr", {"load", "capacity", "cycle", "main_green", "gap"}, ["times.stop=20 min"]),
        ("sumo", {"load", "headway", "chance"}, ["times.stop=2 min"]),
    ],
)
def test_a_starter_goes_to_a_report(cli, tmp_path, model, factors, less):
    sumo_program("sumo")
    config = shared(BOLOGNA)
    before = sorted(config.parent.iterdir())
    assert cli("init", config, "--set", f"model={model}")[0] == 0
    status, printed, _ = cli("run", "study.yaml", *(f"--set={one}" for one in ["design.samples=4", *less]))
    assert status == 0
    assert factors <= set(printed.split())
    assert "Ignored signals" not in (tmp_path / "study.html").read_text()
    assert sorted(config.parent.iterdir()) == before


def test_sumo_has_no_starter_for_a_bare_network(cli):
    status, _, error = cli("init", shared(BOLOGNA).with_name("acosta_buslanes.net.xml"), "--set", "model=sumo")
    assert status
    assert "Name a .sumocfg" in error
