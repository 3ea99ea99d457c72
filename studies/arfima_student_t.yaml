# Table 3 of the paper: ARFIMA(0, d, 0) with Student-t noise.
# Davis, do Rêgo Sousa and Klüppelberg, "Indirect Inference for Time Series Using the Empirical
# Characteristic Function and Control Variates". To set their figures beside these:
#   simsweep table results/arfima-student-t.zarr --against studies/published_arfima.csv
name: arfima-student-t
seed: 2021
replications: 500
scenarios:
  - model: arfima
    grid:
      n: 400
      d: {from: 0.05, to: 0.45, step: 0.05}
      noise: student_t
      df: 6
      sigma: 1.224744871391589    # the sd of t with 6 degrees of freedom
      simulation: truncated       # MA weights, from a start 1,000 steps before the sample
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
