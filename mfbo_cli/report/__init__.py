"""Figures, tables and the page that holds them."""

MOVED = {
    "history": "report.progress",
}
