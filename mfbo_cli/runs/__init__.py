"""Run folders and the files in them."""

MOVED = {
    "columns": "design.columns",
}
