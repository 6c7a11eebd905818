"""Running trials so that none is lost or paid for twice."""

MOVED = {
    "driver:curves_path": "evaluation.journal:curves_path",
    "cluster:batch_cluster": "evaluation.dask_script:batch_cluster",
    "cores": "cores",
    "executor:available_cores": "cores:available_cores",
}
