#!/bin/bash
#SBATCH --job-name=sensi
#SBATCH --ntasks=32
#SBATCH --mem-per-cpu=2G
#SBATCH --time=02:00:00
#SBATCH --signal=B:TERM@60

# A whole study in one job, with Sensi's environment active:
#   sbatch deploy/study.sbatch study.yaml /shared/study.zarr deploy/allocation.yaml
# A minute before its time is up the study stops tidily. Submit it again to go on.
exec sensi run "${1:?the spec}" --out "${2:?the store}" --cluster "${3:-deploy/allocation.yaml}"
