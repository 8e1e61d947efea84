"""C-PD, equation (4): one problem type and two solvers."""
