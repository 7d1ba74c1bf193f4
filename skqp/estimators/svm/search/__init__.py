"""The search for the best parameters of a support vector machine, by cross-validation."""
