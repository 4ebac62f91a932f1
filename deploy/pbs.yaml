# Workers as PBS jobs. It takes all the keys of slurm.yaml; check the job script with --dry-run first.
type: pbs
jobs: 4
cores: 16
memory: 32 GB
walltime: "02:00:00"
# Torque asks for cores and memory in other words than PBS Pro and OpenPBS:
# options: {resource_spec: "nodes=1:ppn=16,mem=32gb"}
