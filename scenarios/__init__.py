"""Log and scenario files, simulated plants, studies and reports."""
