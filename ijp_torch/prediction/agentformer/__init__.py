"""AgentFormer (Yuan, Weng, Ou, Kitani, 2021), batched over scenes and decoded through the dynamics."""
