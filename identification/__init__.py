"""From a log to a predictor: reading, checking and fitting."""
