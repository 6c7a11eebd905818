"""Running trials so that none is lost or paid for twice."""
