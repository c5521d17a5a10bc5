"""The Read and Write transforms, and files, here or remote."""
