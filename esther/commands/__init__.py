"""Running values of type `Command`, on any `System`."""
