"""What precedes the iteration: the presolve, the scaling, and their reuse."""
