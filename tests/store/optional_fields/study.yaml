name: optional
seed: 1
replications: 6
scenarios: [{model: own.py:normal}]
estimators: [own.py:positive]
