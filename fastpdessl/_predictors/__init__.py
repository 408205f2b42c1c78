"""What a model evaluates at any point, and what makes probabilities of the result. All of it can be saved."""
