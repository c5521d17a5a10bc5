"""One module for each store. Each uses the client that Beam would, and asks it directly: Beam's
own readers fetch far ahead, and its renames are not atomic."""
