"""The program's surroundings: files, YAML, processes, progress bars and wandb."""
