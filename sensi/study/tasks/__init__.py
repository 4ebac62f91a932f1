"""The tasks of a study's graph. Each runs on a worker as `function(job, *arguments, *inputs)`, and may run twice."""
