"""`guard=True`: screening each reading, and watching whether the model still fits."""
