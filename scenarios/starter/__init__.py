"""The first scenario for a log, as `ddsmpc init` writes it."""
