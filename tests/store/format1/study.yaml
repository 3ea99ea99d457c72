# store.zarr was written from this spec in format 1. Never write it again: every release must open it.
name: format1
seed: 3
replications: 6
scenarios:
  - model: own.py:draw
    grid: {n: 4, mu: [0, 0.5], kind: plain, shifted: [false, true]}
    truth: {ends: [-1, 1]}
estimators:
  everything: own.py:everything
