"""Hydra's search path `pkg://ijp_torch.nuplan.config`."""
