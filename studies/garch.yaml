# Your own time series model: GARCH(1,1) from a simulator alone, fitted by the ECF estimators.
name: garch
seed: 1
replications: 100
scenarios:
  - model: garch.py:garch
    grid: {n: 2000, omega: 0.2, alpha: 0.3, beta: 0.5}
estimators:
  # Each block is the end of its own path, after the model's burn-in.
  burn_in: {method: ecf_sim, block_length: 4}
  # One burn-in, and overlapping blocks cut from one long path (the paper's Remark 2.1). They depend on
  # each other, so it takes more of them, but each costs one step.
  one_path: {method: ecf_sim, block_length: 4, one_path: true, simulated_blocks: 20000}
  # The model has `moments`, so control variates work too.
  cv: {method: ecf_cv, block_length: 4, frequencies: 128}
