"""What check-image.sh runs in the image. Its argument is the client's version of Python."""

import os
import re
import subprocess
import sys
from pathlib import Path

INSTALLATION = Path(sys.prefix)
# numba's threading layers, which only parallel kernels load. Sensi has none.
UNUSED = ("omppool.", "tbbpool.")
MODULES = ["s3fs", "osmium", "networkx", "sumolib", "pyogrio", "h5py", "openpyxl"]
FILES = {
    "street.osm": """<osm version="0.6"><node id="1" lat="50" lon="8"/><node id="2" lat="50.01" lon="8"/>
        <way id="3"><nd ref="1"/><nd ref="2"/><tag k="highway" v="primary"/></way></osm>""",
    "grid.rou.xml": '<routes><flow id="cars" from="A0B0" to="B0B1" end="200" period="5"/></routes>',
    "grid.sumocfg": """<configuration>
        <net-file value="grid.net.xml"/><route-files value="grid.rou.xml"/></configuration>""",
    "sumo.yaml": """{network: {type: file, path: grid.sumocfg}, model: {type: sumo, scale: $load}, times: [100, 200],
        factors: {load: {type: uniform, low: 0.5, high: 1.5}}, design: {type: sweep}}""",
}
COMMANDS = [
    *(["python", "-c", f"import {module}"] for module in MODULES),
    ["sensi", "network", "street.osm"],
    ["netgenerate", "--grid", "--grid.number", "2", "--output-file", "grid.net.xml"],
    ["sensi", "run", "sumo.yaml"],
    ["sensi", "init"],
    ["sensi", "run", "study.yaml"],
]


def missing_libraries() -> dict[str, str]:
    """Each with a file that needs it."""
    files = [path for path in INSTALLATION.rglob("*") if path.is_file()]
    # Asked about a wheel's own library, ldd doesn't look beside it as the wheel's modules do.
    bundled = {path.name for path in files}
    missing = {}
    for path in files:
        with path.open("rb") as stream:
            if stream.read(4) != b"\x7fELF" or path.name.startswith(UNUSED):
                continue
        needs = subprocess.run(["ldd", path], capture_output=True, text=True).stdout
        missing |= {name: path.name for name in re.findall(r"(\S+) => not found", needs) if name not in bundled}
    return missing


faults = [f"{file} needs {name}, which the image lacks." for name, file in missing_libraries().items()]
if os.getuid() != 10001 or os.access(INSTALLATION, os.W_OK):
    faults.append("The user isn't 10001, or can change the installation.")
if not sys.version.startswith(f"{sys.argv[1]}."):
    faults.append(f"The image has Python {sys.version}, and the client {sys.argv[1]}.")
for name, text in FILES.items():
    Path(name).write_text(text)
faults += [f"This failed: {' '.join(command)}" for command in COMMANDS if subprocess.run(command).returncode]
if faults:
    sys.exit("\n".join(faults))
subprocess.run(
    ["python", "-c", "from sensi.cluster.preflight import versions; print('It works:', versions())"], check=True
)
