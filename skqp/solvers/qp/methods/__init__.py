"""The paper's iterations and step rules, and the polish."""
