"""Sizes past which input is refused before anything is allocated. docs/spec.md lists them."""

SCENARIOS = 1_000_000  # before a filter
ESTIMATORS = 1_000  # after sweeps
REPLICATIONS = 100_000_000
FITS = 2_000_000_000
PARAMETERS = 100_000  # each element of a vector counts as one
SERIES_LENGTH = 100_000_000
SIMULATED_BLOCKS = 10_000_000
BLOCK_LENGTH = 32
BASE_NOISE = 200_000_000  # random numbers that one simulation-based fit draws: 1.6 GB
SPEC_BYTES = 20_000_000
SPEC_VALUES = 2_000_000  # after YAML aliases are expanded
SPEC_DEPTH = 32  # levels of nested lists and dictionaries
