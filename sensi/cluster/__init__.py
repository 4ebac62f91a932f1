"""Where a study runs: locally, on a job queue or on Kubernetes."""
