"""RBF networks that learn their centres."""
