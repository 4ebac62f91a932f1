# Fields computed elsewhere. Row i of runs.csv has the field fields[i], and the first row is the nominal run.
# make_fields.py wrote both files.
name: own fields
network: {type: manhattan, size: 2, cells_per_road: 10}
model: {type: fields, path: fields.npy}     # (run, time, cell), as .npy or a zarr array
times: [1, 4]
factors:
  start: {type: uniform, low: 0.1, high: 0.2}
  speed: {type: uniform, low: 0.05, high: 0.15}
  spreading: {type: uniform, low: 0.02, high: 0.04}
design: {type: table, path: runs.csv}
