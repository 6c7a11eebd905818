"""From the command line and a study file to typed settings."""
