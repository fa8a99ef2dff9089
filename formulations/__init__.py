"""The mathematics: recordings, predictors, terminal design and the OCP."""
