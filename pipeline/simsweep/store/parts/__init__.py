"""A part's file: the fits of one share of a study, saved apart from any store until they are merged."""
