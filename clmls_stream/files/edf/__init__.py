"""EDF and BDF, a few records at a time, so that a night's recording needs no more memory than a minute's."""
