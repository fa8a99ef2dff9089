"""A real plant: its devices, the experiment, the running loop and its page."""
