"""Rules on raw patient data: their terms, and their JSON, words, SQL and LaTeX."""
