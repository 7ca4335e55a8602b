"""The figures and tables of Zhang, Yang, Ye, Lipkovich and Faries (arXiv:2601.05875), one script each."""
