"""What a dynamic is: types, their unification and notation, and values at run time."""
