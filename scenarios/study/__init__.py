"""Running studies and storing their raw results."""
