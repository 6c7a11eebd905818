"""From the command line and a study file to typed settings."""

MOVED = {
    "schema:VariableSection": "config.space:VariableSection",
    "study:PROBLEM_KINDS": "problems.kinds:PROBLEM_KINDS",
    "yaml_text": "yaml_text",
}
