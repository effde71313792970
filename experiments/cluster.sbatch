#!/bin/bash
# One training run on two nodes of four GPUs each: sbatch experiments/cluster.sbatch [RUN]
# Give the id of an earlier run to resume it. A job that is requeued resumes its own run by itself.
# This script has not been run on a real cluster.
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=4
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --signal=TERM@120

# SLURM sends SIGTERM two minutes before the limit, and gmgm then saves a checkpoint and exits.
# Only the first task talks to MLflow. Set MLFLOW_TRACKING_URI to a server, or keep this folder on a shared disk.
srun gmgm train experiments/cs-gmgm-paper.toml --data data/mine ${1:+--resume "$1"}
