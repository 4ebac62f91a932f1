# Workers as Grid Engine jobs. It takes all the keys of slurm.yaml; check the job script with --dry-run first.
type: sge
jobs: 4
cores: 1
memory: 2 GB
walltime: "02:00:00"
# Grid Engine's resources differ by site, so ask for memory, and for more cores than one, yourself:
directives: [-l h_vmem=2G]      # per core; with cores: 16, add for example -pe smp 16 (`qconf -spl` lists the names)
