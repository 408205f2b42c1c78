"""What every layer shares: types, errors, compiling, timing and safe writing."""
