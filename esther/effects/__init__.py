"""What every action stands on: its context and scopes, streams, progress, and dynamics in files."""
