"""The `guided` formulation, in which IDM guides decide and the QP smooths. Checkpoints of version 1 load with it."""
