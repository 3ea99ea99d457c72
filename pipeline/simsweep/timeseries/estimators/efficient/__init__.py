"""ecf_efficient: match features of the series to those of simulated series, with the optimal weight."""
