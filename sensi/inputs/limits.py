"""Limits well above real use. Past them Sensi refuses at once, before it runs out of time or memory."""

MAX_FILE_BYTES = 2_000_000_000  # of a network file or a table, once decompressed
MAX_EXPANSION = 200  # decompressed size over compressed size
MAX_XML_DEPTH = 100
MAX_SPEC_BYTES = 2_000_000
MAX_SPEC_DEPTH = 40
MAX_SPEC_NODES = 500_000  # values, with aliases expanded
MAX_CELLS = 20_000_000
MAX_TURNS = 20_000_000
MAX_TIMES = 100_000
MAX_RUNS = 5_000_000
MAX_PAIRS = 50_000_000
