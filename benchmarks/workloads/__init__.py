"""What is measured: problems, data sets, peers, baselines and the floor."""
