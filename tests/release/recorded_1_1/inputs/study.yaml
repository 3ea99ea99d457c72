name: broad
description: Most features of release 1.1.0 in one study.
seed: 11
replications: 4
timeout: 600
scenarios:
  - {model: ar1, grid: {n: 120, phi: 0.5}, estimators: [mle, assumed, as_ma1]}
  - {model: own.py:ma1, grid: {n: 120, theta: 0.4}, estimators: [sim]}
  - model: own.py:normal
    grid: {n: {from: 5, to: 20, count: 2, log: true, round: true}, mu: {none: 0, some: 0.5}}
    cases: [{sigma: 2, cap: .inf}]
    filter: n == 5 or mu == 'some'
    truth: own.py:truth
    estimators: [mean, oracle, medians, jitter, ends, fragile]
  - {model: own.py:normal, name: plain, grid: {n: 5, mu: 0, cap: [inf, null]}, truth: {mu: mu}, estimators: [mean]}
  - {model: own.py:self_seeded, grid: {n: 8, mu: 0}, estimators: [mean]}
  - {model: own.py:line, setup: own.py:design, grid: {n: 6, slope: 1}, truth: own.py:line_truth, estimators: [ls]}
  - {model: own.py:sparse, grid: {signal: {one: [3, 0, 0]}}, estimators: [soft]}
estimators:
  mle: {method: mle, std_errors: true}
  assumed: {method: mle, assume: arfima}
  as_ma1: {method: ecf_sim, assume: own.py:ma1, simulated_blocks: 200}
  sim: {method: ecf_sim, simulated_blocks: 200, grid: {block_length: [2, 3]}}
  mean: own.py:mean
  oracle: {method: own.py:oracle, known: [sigma]}
  medians: {method: own.py:medians, vectorized: true}
  jitter: {method: own.py:jitter, grid: {size: {small: 0.1, large: 1}}}
  ends: {method: own.py:ends, simsweep.threads: 2}
  fragile: own.py:fragile
  ls: own.py:least_squares
  soft: {method: own.py:path, grid: {penalty: [0.5, 2]}, together: true}
scores:
  prediction_error: {method: own.py:prediction_error, power: 1, estimators: [soft]}
  closeness: {method: own.py:closeness, better: higher, estimators: [ls]}
  picky: {method: own.py:picky, estimators: [mean]}
  fdp: {method: false_discovery_proportion, parameter: beta, estimators: [soft]}
  tpr: {method: true_positive_rate, estimators: [soft]}
  exact: {method: exact_recovery, estimators: [soft]}
  model_size: {method: model_size, estimators: [soft]}
table: {alpha: 0.5, level: 0.9}
labels: {mu: $\mu$, n.5: tiny}
