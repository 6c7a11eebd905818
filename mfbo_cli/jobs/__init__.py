"""What the stages share: a job in its folder, its sources, its search and its answer."""

MOVED = {
    "recommendation:recommend_from_retests": "jobs.retest_answer:recommend_from_retests",
}
