"""A column of cells: its name, its text, and its conversion to another type."""
