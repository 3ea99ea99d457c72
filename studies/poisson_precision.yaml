# Table 4's design, with each scenario run only until its bias and RMSE are precise enough.
name: poisson-precision
seed: 2021
precision:
  mcse: {bias: 0.015, rmse: 0.015}
  min_replications: 100
  max_replications: 3000
scenarios:
  - model: poisson_ar
    grid: {n: 500}
    cases:
      # D = 10, where D is the variance of the Poisson mean over its mean
      - {beta: -0.613, phi: -0.5, sigma: 1.236}
      - {beta: -0.613, phi: 0.5, sigma: 1.236}
      - {beta: -0.613, phi: 0.9, sigma: 0.622}
      # D = 1
      - {beta: 0.15, phi: -0.5, sigma: 0.619}
      - {beta: 0.15, phi: 0.5, sigma: 0.619}
      - {beta: 0.15, phi: 0.9, sigma: 0.312}
      # D = 0.1
      - {beta: 0.373, phi: -0.5, sigma: 0.22}
      - {beta: 0.373, phi: 0.5, sigma: 0.22}
      - {beta: 0.373, phi: 0.9, sigma: 0.111}
estimators:
  sim: {method: ecf_sim, weight: laplace, block_length: 3, simulated_blocks: 3000}
  cv: {method: ecf_cv, weight: laplace, block_length: 3, simulated_blocks: 3000, threshold: 1}
