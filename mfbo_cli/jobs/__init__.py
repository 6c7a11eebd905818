"""What the stages share: a job in its folder, its sources, its search and its answer."""
