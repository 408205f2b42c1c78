"""Metrics and features: each maps the user's points to points among which distance is Euclidean."""
