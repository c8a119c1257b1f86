"""The qpth back end: states eliminated, dense matrices, any device."""
