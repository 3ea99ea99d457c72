"""Call an estimator on data sets. Runs, replays, checks and `simsweep.fit` all call it this way."""
