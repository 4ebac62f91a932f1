# Workers as Slurm jobs. On a login node:
#   sensi run study.yaml --cluster deploy/slurm.yaml --out /shared/study.zarr
# Add --dry-run to see the job script.
type: slurm
jobs: 4                 # kept in the queue; one that dies or expires is replaced
cores: 16               # per job, with a worker process on each
memory: 32 GB           # per job; `sensi check` estimates a worker's
walltime: "02:00:00"
wait: 60 min            # give up if there is no worker for so long
# queue: compute
# account: traffic
# interface: ib0        # the network between the nodes; by default, that of this machine's name
# folder: sensi-jobs    # for logs and TLS keys; the nodes must see it
# prologue: [module load python/3.12]
# directives: [--constraint=epyc]
