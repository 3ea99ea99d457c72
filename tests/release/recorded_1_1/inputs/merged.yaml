# Its store was merged from two parts, and own.py had an unused line more in one of them.
seed: 15
replications: 4
scenarios:
  - {model: own.py:normal, grid: {n: 5, mu: 0}}
estimators: [own.py:mean]
