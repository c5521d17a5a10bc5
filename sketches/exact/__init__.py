"""The exact size of a union, where a budget of work and bytes allows."""
