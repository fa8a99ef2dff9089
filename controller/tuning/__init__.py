"""Choosing a controller's settings from its record."""
