# Table 1 of the paper: ARFIMA(0, d, 0) with Gaussian noise.
# Davis, do Rêgo Sousa and Klüppelberg, "Indirect Inference for Time Series Using the Empirical
# Characteristic Function and Control Variates". To set their figures beside these:
#   simsweep table results/arfima-gaussian.zarr --against studies/published_arfima.csv
name: arfima-gaussian
seed: 2021
replications: 500
scenarios:
  - model: arfima
    grid:
      n: 400
      d: {from: 0.05, to: 0.45, step: 0.05}
      noise: gaussian
      sigma: 1
      simulation: exact
estimators:
  # The published figures come out when the ECF estimators know the mean and the MLE removes the sample's.
  sim: {method: ecf_sim, weight: gaussian, block_length: 3, simulated_blocks: 3000, mean: 0}
  oracle: {method: ecf_oracle, weight: gaussian, block_length: 3, mean: 0}
  mle: {method: mle, mean: sample}
table:
  where: {parameter: d}
  measures: [bias, sd, rmse]
  rows: [estimator]
  columns: [d, measure]
  wrap: 3
  errors: below
