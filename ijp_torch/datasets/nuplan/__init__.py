"""nuPlan's logs and maps, read without its devkit."""
