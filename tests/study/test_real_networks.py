import numpy as np
import pytest

import sensi
from sensi.study.starters.write import write_starter
from tests.needs import shared
from tests.network.real_networks import NETWORKS

# These two are run by benchmarks/regional.py.
LARGEST = [name for ending in ("GoldCoast", "ChicagoRegional") for name in NETWORKS if name.endswith(ending)]


def assert_physical(result):
    """The vehicles on the roads are those at the start, plus entries, less exits. A clamped density would break it."""
    network, fields, outputs = result.network, result.fields, result.outputs
    jam = np.repeat(network.roads["jam_density"].to_numpy(), network.roads["cells"])
    is_filled = "initial" in result.record["spec"]["model"]
    start = result.runs["load"].to_numpy()[:, None] * (jam @ network.cell_lengths) * is_filled
    present = (fields * network.cell_lengths).sum("cell").values
    expected = (start + outputs["entered"] - outputs["throughput"]).values
    # Trips start up to the third output time. Then the network empties, and the difference is rounding.
    full = slice(3 if "trips" in result.record["spec"]["model"] else None)
    assert present[:, full].min() > 0
    np.testing.assert_allclose(present[:, full], expected[:, full], rtol=1e-9)
    np.testing.assert_allclose(present, expected, rtol=1e-9, atol=1e-9 * present.max())
    assert result.record["time_step"] >= 0.5


SLOW = {"Chicago-Sketch", "Barcelona", "Lima", "Cambridge_Multimodal", "Piedmont"}
TRAFFIC = {"Unserved demand", "Gridlock", "Still filling", "Cut-off trips", "Delay", "Trips with no way"}


@pytest.mark.long
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name in SLOW)) for name in NETWORKS if name not in LARGEST]
)
def test_the_starter_study_runs(run, tmp_path, name):
    path, options, _ = NETWORKS[name]
    write_starter(tmp_path / "study.yaml", shared(f"networks/{path}"), options)
    result = run(sensi.Study.from_file(tmp_path / "study.yaml", {"design.samples": 4}))
    assert_physical(result)
    assert result.ranking()["value"].notna().all()
    assert not TRAFFIC & {check.name for check in result._checks if check.failed}
    last = result.outputs.isel(time=-1)
    assert (last["completed"] > 0.98 * (last["entered"] + last["queue"])).all()
    assert last["delay"][0] > 0.02 * last["vehicle_hours"][0]
