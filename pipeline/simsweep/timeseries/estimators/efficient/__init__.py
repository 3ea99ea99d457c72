"""ecf_efficient: match features of the series to those of simulated series, with the optimal weight.

The estimate of the parameters θ solves D'W (s - m) = 0. The files of this package share this notation:

| s | the data's features                                                | features.py    |
| m | the mean of the features over series simulated at θ                | simulations.py |
| D | the slopes of m in θ                                               | slopes.py      |
| W | the inverse of Σ, the covariance matrix of the simulated features  | weight.py      |

The "distance" is (s - m)'W (s - m). With W = L L', to "whiten" features is to multiply them by L. A "point"
holds the free parameters in the coordinates of a `Box`.
"""
