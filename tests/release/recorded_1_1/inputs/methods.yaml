# The built-in methods and options that the study of release 1.0.0 lacks.
seed: 14
replications: 2
scenarios:
  - {model: ar1, grid: {n: 200, phi: 0.5}, estimators: [efficient, one_path, exact_sums, fixed]}
  - {model: garch, grid: {n: 400, omega: 0.2, alpha: 0.3, beta: 0.5}, estimators: [mle]}
  - {model: own.py:ma1, grid: {n: 200, theta: 0.4}, estimators: [efficient, cv]}
estimators:
  efficient: {method: ecf_efficient, simulated_series: 250}
  one_path: {method: ecf_sim, simulated_blocks: 200, one_path: true}
  exact_sums: {method: ecf_sim, simulated_blocks: 200, exact_sums: true}
  fixed: {method: ecf_oracle, fixed: {sigma: 1}, weight_scale: auto, std_errors: true}
  cv: {method: ecf_cv, simulated_blocks: 200}
  mle: {method: mle, std_errors: true}
