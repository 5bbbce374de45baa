"""CSV and TSV: dialects, headers, the meaning of cells, the types of columns, and writing."""
