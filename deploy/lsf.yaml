# Workers as LSF jobs. It takes all the keys of slurm.yaml; check the job script with --dry-run first.
type: lsf
jobs: 4
cores: 16
memory: 32 GB
walltime: "02:00:00"
