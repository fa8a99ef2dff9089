"""The paper's stochastic OCP."""
