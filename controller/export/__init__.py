"""Writing a controller as a folder of C."""
