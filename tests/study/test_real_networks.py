import numpy as np
import pytest

import sensi
from sensi.study.starter import write_starter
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
    assert present.min() > 0
    np.testing.assert_allclose(present, start + outputs["entered"] - outputs["throughput"], rtol=1e-9)
    assert result.record["time_step"] >= 0.5


@pytest.mark.parametrize("name", [name for name in NETWORKS if name not in LARGEST])
def test_the_starter_study_runs(run, tmp_path, name):
    path, options, _ = NETWORKS[name]
    write_starter(tmp_path / "study.yaml", shared(f"networks/{path}"), options)
    result = run(sensi.Study.from_file(tmp_path / "study.yaml", {"design.samples": 4}))
    assert_physical(result)
    assert result.ranking()["value"].notna().all()
