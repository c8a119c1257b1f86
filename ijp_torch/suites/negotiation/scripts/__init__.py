"""Small scripts that show the tasks to be doable, and what it is worth to know the others. They see the truth."""
