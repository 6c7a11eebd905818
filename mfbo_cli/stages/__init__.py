"""One thin module a command: read the config, call the library, write files."""
