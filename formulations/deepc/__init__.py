"""The DeePC baseline."""
