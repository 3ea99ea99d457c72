# A small study: three estimators of long memory, in a few seconds.
name: quickstart
seed: 1
replications: 200
scenarios:
  - model: arfima
    grid: {n: 400, d: [0.1, 0.25, 0.4]}
estimators:
  sim: {method: ecf_sim}
  oracle: {method: ecf_oracle}
  mle: {method: mle}
table:
  where: {parameter: d}
