"""sh within the typed shell: `sh`, `source`, its functions, and lines in its syntax."""
