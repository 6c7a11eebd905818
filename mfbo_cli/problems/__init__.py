"""What can be evaluated: test functions, the spinodoid, and a user's own simulator."""

MOVED = {
    "host": "processes.host",
    "interpreter": "processes.interpreter",
    "placeholders": "processes.placeholders",
    "process": "processes.process",
    "sources": "processes.tracked_files",
    "steps": "processes.steps",
    "supervisor": "processes.supervisor",
}
