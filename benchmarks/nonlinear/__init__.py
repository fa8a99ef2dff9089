"""`tune` on nonlinear plants, against a nonlinear MPC that knows their equations."""
