"""The steps of `simsweep.solve`: read the question, compute fits in rounds, and put the answers in words."""
