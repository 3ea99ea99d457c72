# stores.zip was written from this spec. Never write it again: every release must open its stores.
#   recorded.zarr     a run by the first version that keeps a record of checksums
#   extended.zarr     that store, after release 1.1.0 has run it with 9 replications
#   recomputed.zarr   that store, after release 1.1.0 has run it with `shift: 1`
#   merged.zarr       part 1/2 merged by the first, and part 2/2 by release 1.1.0, which left the root as it was
name: checksums1
seed: 3
replications: 6
scenarios:
  - {model: own.py:draw, grid: {n: [4, 8]}}
estimators:
  mean: {method: own.py:mean, shift: 0}
  first: own.py:first
