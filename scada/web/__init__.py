"""The web process: REST, the live stream and the dashboard."""
