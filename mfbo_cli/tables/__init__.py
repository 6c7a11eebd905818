"""Reading tables as people save them, and as solvers write them."""

MOVED = {
    "results:numeric_columns": "tables.infer:numeric_columns",
    "results:read_answers": "tables.answers:read_answers",
}
