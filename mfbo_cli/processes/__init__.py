"""Running users' programs: supervision, templates and tracked files."""
