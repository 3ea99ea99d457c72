# store.zip has this study after an edit of `shrunk` that was confirmed on two of its twelve fits. It has the
# attributes `earlier_code` and `more_evidence`, and a caution of the kind "shared call". Never rewrite it.
name: earlier
seed: 1
replications: 6
depends: {files: ["*.yaml"], environment: [SHRINK]}
scenarios:
  - {model: own.py:normal, grid: {n: [5, 10], mu: 1}}
estimators:
  shrunk: own.py:shrunk
  noisy: {method: own.py:noisy, grid: {size: [1, 2]}, together: true}
