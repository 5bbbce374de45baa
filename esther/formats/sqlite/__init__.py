"""SQLite databases: reading tables and the results of queries at a type, and changing them."""
