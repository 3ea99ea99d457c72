# How often the 95% intervals cover, for AR(1) and for Poisson-AR.
name: coverage
seed: 2021
replications: 1000
scenarios:
  - model: ar1
    grid: {n: 1000, phi: [-0.5, 0.5, 0.8], sigma: 1}
    estimators: [oracle, sim, cv, mle]
  - model: poisson_ar
    grid: {n: 1000, beta: 0.15, phi: [-0.5, 0.5], sigma: 0.619}
estimators:
  oracle: {method: ecf_oracle, std_errors: true}
  sim: {method: ecf_sim, std_errors: true}
  cv: {method: ecf_cv, std_errors: true}
  mle: {method: mle, std_errors: true}
  pairwise: {method: pairwise, std_errors: true}
table:
  measures: [coverage]
  panels: [model]
  rows: [scenario, parameter]
  columns: [estimator]
