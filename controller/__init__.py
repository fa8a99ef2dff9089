"""The control law, and saving, loading and exporting it."""
