# Table 4 of the paper: Poisson-AR(1), with and without control variates.
# Davis, do Rêgo Sousa and Klüppelberg, "Indirect Inference for Time Series Using the Empirical
# Characteristic Function and Control Variates". To set their figures beside these:
#   simsweep table results/poisson-ar.zarr --against studies/published_poisson_ar.csv
name: poisson-ar
seed: 2021
replications: 500
scenarios:
  - model: poisson_ar
    grid: {n: [400, 500]}   # the table says 400, and its figures behave as 500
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
table:
  measures: [bias, rmse]
  panels: [n]
  rows: [estimator, measure]
  columns: [scenario, parameter]
  wrap: 3
  best: [rmse]
  errors: below
