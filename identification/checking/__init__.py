"""Whether a log is good enough to design a controller from."""
