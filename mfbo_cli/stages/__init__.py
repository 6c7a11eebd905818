"""One thin module a command: read the config, call the library, write files."""

MOVED = {
    "execute": "jobs.execute",
    "job": "jobs.job",
    "launch": "launching.launch",
    "prepare": "launching.prepare",
    "recommendation": "jobs.recommendation",
    "search": "jobs.journaled_search",
    "sources": "jobs.sources",
    "sweep": "launching.sweep",
}
