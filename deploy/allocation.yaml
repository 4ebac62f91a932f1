# Everything inside one Slurm allocation, with a worker for each of its tasks. See study.sbatch.
type: allocation
wait: 10 min
# interface: ib0
