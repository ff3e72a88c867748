"""A log density made ready for loops that call it again and again."""
