"""The characteristic-function estimators of Davis, do Rêgo Sousa and Klüppelberg.

Each minimises Q(θ) = ∫ |φ_n(t) - φ(t, θ)|² w(t) dt. φ_n is the empirical characteristic function (chf) of the
series' overlapping blocks, φ(t, θ) is the model's chf or an approximation of it, and the weight w is a
density on the frequencies t. Inside this package, blocks are the columns of an array.

| in the paper | meaning                                   | here                              |
| X_j, p, n    | the data's blocks, their length and count | `EcfProblem.blocks`               |
| H            | the number of simulated blocks            | `EcfProblem.simulate`             |
| φ_n, φ_H     | the chf of the real and simulated blocks  | `chf.empirical_chf`               |
| φ^(cv)       | φ_H with control variates                 | `chf.control_variates_chf`        |
| Γ-hat        | the sample covariance matrix of a block   | `EcfProblem.covariance`           |
| w, w~        | the weight and its Fourier transform      | weights.py                        |
| Lemma 5.2    | Q as a double sum over blocks             | `objectives.double_sum_objective` |
| Theorem 3.3  | the estimates' covariance matrix          | std_errors.py                     |
"""
