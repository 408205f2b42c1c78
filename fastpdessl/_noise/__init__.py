"""Labels that may be wrong: each is weighed against what the others say, before a method extends them."""
