"""Check that a study's fits can be trusted, mostly by computing some of them again.

Before a run (running/planning.py calls the first two, and recheck.py the others):
    evidence.py          finds the code, inputs, settings and packages that have changed since the last run.
    recheck.py           decides which stored fits are out of date.
    routine_sample.py    computes a second's worth of them again, where nothing seems to have changed.
    prompted_sample.py   computes a larger sample, after a change or before fits are added.
    full_comparison.py   computes all that a change can reach, if they are quick.
    blame.py             puts the differences down to a model, an estimator or randomness.
    earlier_code.py      records the fits that a change can reach, and that were not compared.
During and after a run (running/updating.py and running/recorder.py):
    refusals.py          stops the run if a fit process reports a fault that spoils every fit.
    reproducibility.py   repeats a few new fits in other processes, and looks for data sets that repeat.
    unseen_changes.py    notices an input that was edited meanwhile, and advises `depends`.

These checks and `verify` share samples.py, which chooses stored fits, and comparison.py, which computes
them again and compares. A "pair" is a model and an estimator, by their positions in the study.
"""
