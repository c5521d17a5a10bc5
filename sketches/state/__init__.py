"""The hash values of many sketches, and the numbering of their keys."""
