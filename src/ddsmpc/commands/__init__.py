"""One module for each command; each exposes a function named `command`."""
