"""Problems beyond the linear stochastic OCP: feature maps, users' own terms and DeePC."""
