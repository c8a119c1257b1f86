"""The differentiable stage-structured QP."""
