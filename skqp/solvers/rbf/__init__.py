"""An RBF network's objective, and its training by a block method."""
