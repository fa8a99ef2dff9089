"""The OCPs: what they ask for, and the linear, nonlinear and DeePC statements side by side."""
