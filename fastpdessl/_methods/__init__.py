"""The methods that extend labels to every point, and the table that `auto` chooses from."""
