"""Running trials so that none is lost or paid for twice."""

MOVED = {
    "cluster:batch_cluster": "evaluation.dask_script:batch_cluster",
    "executor:available_cores": "evaluation.cores:available_cores",
}
