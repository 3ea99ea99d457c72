"""The characteristic-function estimators of Davis, do Rêgo Sousa and Klüppelberg.

Each minimises Q(θ) = ∫ |φ_n(t) - φ(t, θ)|² w(t) dt, where φ_n is the empirical characteristic function
(chf) of the series' overlapping blocks. Inside this package, blocks are the columns of an array.
"""
