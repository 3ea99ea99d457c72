# Only its data are recorded.
seed: 13
replications: 1
scenarios:
  - {model: ar1, grid: {n: 50, phi: -0.4, sigma: [1, 2]}}
  - {model: arfima, grid: {n: 50, d: [-0.2, 0.3], noise: [gaussian, laplace, student_t], simulation: [exact, truncated]}}
  - {model: garch, grid: {n: 50, omega: 0.1, alpha: 0.1, beta: [0.5, 0.85]}}
  - {model: poisson_ar, grid: {n: 50, beta: [0.2, 4], phi: 0.5, sigma: 0.6}}
  - {model: stochastic_volatility, grid: {n: 50, beta: -0.9, phi: 0.7, sigma: 0.6}}
  - {model: own.py:ma1, grid: {n: 50, theta: 0.4}}
  - {model: streams.py:two_sources, grid: {n: 50, a: 0.5}}
  - {model: own.py:line, setup: own.py:design, grid: {n: 6, slope: 1}}
  - {model: own.py:sparse, grid: {signal: {two: [3, 0, 1, 0]}}}
  - {model: streams.py:spawning}
  - {model: streams.py:global_streams}
  - {model: streams.py:drawn_at_import}
  - {model: streams.py:numba_stream}
estimators: [streams.py:first]
