"""Kernels: small Python functions that NVIDIA Warp compiles for the CPU and for CUDA, with their adjoints.

`language.py` says how to write one, and `operators.py` turns a few of them into one differentiable step on tensors.
Nothing here knows about cars.
"""
