"""Work on a whole store: checking it, collecting its garbage, and exports."""
