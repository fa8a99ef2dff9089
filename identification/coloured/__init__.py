"""Fitting where the one-step errors of the plant's own order are not white: sensor noise, drift."""
