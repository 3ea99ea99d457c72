# Your own functions: the mean against trimmed means, when some values are outliers.
name: location
seed: 1
replications: 1000
scenarios:
  - model: location.py:contaminated
    grid: {n: [20, 100], mu: 0, outliers: [0, 0.05, 0.2]}
estimators:
  mean: location.py:mean
  trimmed: {method: location.py:trimmed, grid: {share: [0.1, 0.25]}}
