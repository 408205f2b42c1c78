"""The learners. Each extends the labels by itself, and knows nothing of the others."""
