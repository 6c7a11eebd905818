"""Hydra's config groups, installed as `mfbo_cli.conf`."""
