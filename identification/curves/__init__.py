"""Static curves on the inputs and the outputs: finding them in a record, or reading those of a user."""
