"""What makes the derived tables, the shipped weights and the figures, from raw records."""
