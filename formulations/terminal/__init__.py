"""The terminal ingredients: the feedback, its cost-to-go and the terminal sets."""
