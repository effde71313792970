"""The program of each further process that gmgm starts to train a run on one machine."""

import sys

from gmgm.experiments import cluster, training

if __name__ == "__main__":
    meeting, size, rank = sys.argv[1:]
    with cluster.joined(cluster.on_one_machine(int(rank), int(size)), meeting) as team:
        training.follow(team)
