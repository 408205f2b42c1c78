"""The hot paths of other libraries, with their answers. The public subclasses call these."""
