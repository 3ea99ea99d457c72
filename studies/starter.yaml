# A commented spec to start from.
#   simsweep plan FILE    what there is to do, and how long it will take
#   simsweep run FILE     do it; run it again to resume, or after adding to it
#   simsweep list         the built-in models, methods and measures

name: starter          # the store is results/NAME.zarr
seed: 1                # with the scenario and the replication, it fixes every result
replications: 200      # data sets in each scenario

scenarios:
  - model: ar1         # built in, or your own as FILE.py:function
    grid:              # every key is crossed with every other
      n: [100, 400]
      phi: {from: 0.2, to: 0.8, step: 0.3}   # a range, with both ends
      sigma: 1
    # cases:           # rows that are crossed with the grid, but not with each other
    #   - {phi: 0.5, sigma: 1}
    #   - {phi: 0.9, sigma: 0.5}
    # truth: {mean: 0} # for an estimate that has no factor of its own name

estimators:            # each gets the same data
  mle: {method: mle}
  ecf: {method: ecf_sim, block_length: 3, simulated_blocks: 3000}
  # swept: {method: ecf_sim, grid: {block_length: [2, 3, 4]}}
  # mine: {method: FILE.py:function, my_option: 0.1}

# timeout: 60          # seconds for one fit

# In place of `replications`, run each scenario until its figures are this precise:
# precision:
#   mcse: {bias: 0.005, rmse: 3%}
#   max_replications: 5000
