"""Running users' programs: supervision, templates and tracked files."""

MOVED = {"process:last_words": "processes.logs:last_words"}
