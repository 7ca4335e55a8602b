"""Read a study file as a table, and write a table as a file: formats, layout and the spelling of numbers."""
