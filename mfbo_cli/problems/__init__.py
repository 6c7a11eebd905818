"""What can be evaluated: test functions, crush tests, and a user's own simulator."""

MOVED = {
    "host": "processes.host",
    "interpreter": "processes.interpreter",
    "placeholders": "processes.placeholders",
    "process": "processes.process",
    "sources": "processes.tracked_files",
    "steps": "processes.steps",
    "supervisor": "processes.supervisor",
}
