"""What stays on the station, so that people can log in and brake while the database is down."""
