"""The one interface to the operating system. Primitives have no other way out."""
