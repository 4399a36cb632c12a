"""Linear and mixed-integer problems, compiled once and re-solved from arrays."""
