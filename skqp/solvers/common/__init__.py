"""What the solvers share: results, input checks, threads, progress and the Lanczos process."""
