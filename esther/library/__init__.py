"""Tools that work on the user's library of saved names."""
