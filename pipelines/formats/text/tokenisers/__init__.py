"""Compiled tokenisers. Each takes `data[:size]`: whole lines, ended by LF, with 64 bytes after."""
