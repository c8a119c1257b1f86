"""Speed, growth and robustness. Nothing here is installed."""
