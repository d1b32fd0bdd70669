"""A model, its data, its parameters and their priors."""
