"""From names to files: folders, lakes and object stores."""
