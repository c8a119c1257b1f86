"""nuPlan's closed-loop score, one term a file, and the measures that it lacks."""
