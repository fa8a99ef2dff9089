"""The OCP with a nonlinear predictor or the user's own terms."""
