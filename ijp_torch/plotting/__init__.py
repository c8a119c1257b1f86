"""Pictures of scenes and plans."""
