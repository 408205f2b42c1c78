"""From points and a few labels to a label for every point."""
