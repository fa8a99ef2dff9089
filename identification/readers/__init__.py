"""From a logger's file to a Recording."""
