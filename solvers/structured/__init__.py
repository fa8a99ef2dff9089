"""The project's own solver and controller step, in C."""
