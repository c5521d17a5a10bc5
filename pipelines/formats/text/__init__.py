"""Text: decoding it, cutting it into blocks of lines, and tokenising those."""
