"""The characteristic-function estimators of Davis, do Rêgo Sousa and Klüppelberg.

Each minimises Q(θ) = ∫ |φ_n(t) - φ(t, θ)|² w(t) dt, where φ_n is the empirical characteristic function
(chf) of the series' overlapping blocks. Inside this package, blocks are the columns of an array.

| the paper's | is here                                                  |
| X_j, p, n   | `Problem.blocks`, their length and their number          |
| H           | the number of blocks from `Problem.simulate`             |
| φ_n, φ_H    | `chf.empirical_chf` of the real and the simulated blocks |
| φ^(cv)      | `chf.control_variates_chf`                               |
| Γ-hat       | `Problem.covariance`                                     |
| w, w~       | weights.py                                               |
| Lemma 5.2   | `objectives.double_sums`                                 |
| Theorem 3.3 | std_errors.py                                            |
"""
