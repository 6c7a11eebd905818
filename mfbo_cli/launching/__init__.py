"""From a command line or a Python call to jobs: plan, sweep and resume."""
