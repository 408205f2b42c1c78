"""Which rows to label next: those where the answer is in doubt, and which stand for many others."""
