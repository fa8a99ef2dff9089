"""Tables, figures and pages derived from raw results."""
