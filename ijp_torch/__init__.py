"""Interactive Joint Planning as a differentiable PyTorch layer."""
