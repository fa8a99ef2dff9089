"""Reading and assessing users' logs."""
