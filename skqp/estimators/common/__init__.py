"""What the estimators share: the base class and stored format, tables, targets and weights."""
