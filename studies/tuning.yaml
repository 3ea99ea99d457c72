# What the number of simulated blocks (H) and the block length (p) do to RMSE and time.
#   simsweep plot results/tuning.zarr --x simulated_blocks --where estimator=random,sobol
name: tuning
seed: 2021
replications: 300
scenarios:
  - model: arfima
    grid: {n: 400, d: 0.25}
  - model: poisson_ar
    grid: {n: 400, beta: 0.15, phi: 0.5, sigma: 0.619}
  - model: poisson_ar
    grid: {n: 400, beta: 0.15, phi: 0.9, sigma: 0.312}
estimators:
  mle: {method: mle}
  random: {method: ecf_sim, grid: {simulated_blocks: [100, 300, 1000, 3000, 10000]}}
  sobol: {method: ecf_sim, base_noise: sobol, grid: {simulated_blocks: [100, 300, 1000, 3000, 10000]}}
  length: {method: ecf_sim, grid: {block_length: [2, 3, 4, 5, 6]}}
table:
  measures: [rmse_ratio, seconds]
  panels: [scenario]
  rows: [estimator]
  columns: [measure, parameter]
  errors: none
