"""Running a suite of jobs, on this machine or a cluster, and reporting on it."""
