"""What a dynamic is and how it is kept: types, values, their encoding, and the directory of names."""
