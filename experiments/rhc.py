"""The columns of the right heart catheterisation study (Connors et al. 1996), a file that the user supplies."""

TREATMENT, OUTCOME = "swang1", "dth30"
NOT_BASELINE = ("X", "ptid", "sadmdte", "dschdte", "dthdte", "lstctdte", "death", "t3d30")
