"""Figures, tables and the page that holds them."""

MOVED = {
    "history": "report.progress",
    "wording:count": "phrases:count",
    "wording:listed": "phrases:listed",
}
