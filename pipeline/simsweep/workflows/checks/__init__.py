"""Check that a study's fits can be trusted, mostly by computing some of them again.

Before a run (running/planning.py calls these, in this order):
    evidence.py         finds the code, data files and packages that have changed since the last run.
    recheck.py          decides which stored fits are out of date, from the changes and from a sample.
During and after a run (running/recorder.py):
    refusals.py         stops the run if a fit process reports a fault that spoils every fit.
    reproducibility.py  repeats a few new fits in other processes, and looks for data sets that repeat.

These checks and `verify` share samples.py, which chooses stored fits, and comparison.py, which computes
them again and compares. A "pair" is a model and an estimator, by their positions in the study.
"""
