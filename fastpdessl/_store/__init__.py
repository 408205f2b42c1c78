"""What users keep: the container of a saved model, and the names in older pickles."""
