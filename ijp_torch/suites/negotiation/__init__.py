"""Tasks among drivers whose traits and intents are hidden, and among SUMO's own."""
