"""The front door in Python. It takes the same path as the command line."""
