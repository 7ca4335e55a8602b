"""Speed, memory and accuracy of the solvers, each beside its baseline on one thread."""
